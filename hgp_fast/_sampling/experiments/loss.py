"""An experiment on a circuit that loses atoms."""

import hashlib
from typing import Any, NoReturn

from ..._circuits.loss.program import Program
from ..._circuits.loss.sampler import LossSampler
from ..._circuits.text import exact_text, rewritten
from ..._core.inputs import Bits
from ..._decoders.faults.circuit_decoder import CircuitDecoder
from ..._decoders.faults.loss import LossModel
from ..._decoders.faults.settings import SHOTS_PER_PIECE
from ..noise import stream_key
from .base import Firings, Flags, Trial
from .windows import Wrapper


class _LossTrial(Trial):
    block = SHOTS_PER_PIECE

    def __init__(self, sampler: LossSampler, decoder: CircuitDecoder) -> None:
        self._sampler, self._decoder = sampler, decoder

    def sample(self, first_shot: int, shots: int) -> tuple[Bits, tuple[Bits, Bits]]:
        events, flips, lost, _ = self._sampler.sample(first_shot, shots)
        return flips, (events, lost)

    def decode(self, seen: tuple[Bits, Bits], stop: list[BaseException]) -> tuple[Bits, Flags]:
        return self._answers(*seen, False, stop)[:2]

    def decode_with_gaps(self, seen: Any, stop: list[BaseException]) -> tuple[Bits, Flags, Any]:
        return self._answers(seen[0], seen[1], True, stop)[:3]

    def _answers(self, events: Bits, lost: Bits, gaps: bool, stop: list[BaseException]) -> Any:
        priors = self._decoder._priors(None, lost, len(events), True)
        return self._decoder._predictor.predict(events, gaps=gaps, priors=priors, stop=stop)

    def observe(self, firings: Firings) -> NoReturn:
        _refuse()


def _refuse() -> NoReturn:
    raise ValueError(
        "a lost atom is no Pauli fault, so estimate cannot thin its noise; use simulate"
    )


class Lossy(Wrapper):
    def notes(self, options: dict[str, Any]) -> list[str]:
        return ["with lost atoms", *super().notes(options)]

    def _identity(self) -> dict[str, Any]:
        source = self._whole.source
        shape = rewritten(
            source,
            lambda step: (
                [step._replace(numbers=[0.0] * len(step.numbers))]
                if step.name != "OBSERVABLE_INCLUDE"
                else None
            ),
        )
        texts = {"circuit": exact_text(shape), "priors": exact_text(source)}
        return {key: hashlib.sha256(text.encode()).hexdigest()[:32] for key, text in texts.items()}

    def start(self, method: str, options: dict[str, Any]) -> Trial:
        program = Program(self._whole.source)
        model = LossModel(self._whole.source, program)
        decoder = CircuitDecoder._of_model(model, method, self._sliding, **options)
        return _LossTrial(LossSampler(program, stream_key(model.circuit_text, self.seed)), decoder)

    def require_gaps(self) -> None:
        if self._sliding:
            super().require_gaps()

    def site_means(self) -> NoReturn:
        _refuse()
