"""An experiment on a circuit that loses atoms."""

import hashlib
from functools import cached_property
from typing import Any, NoReturn

from ..._circuits.loss.css_frames import is_plain_css
from ..._circuits.loss.program import Program
from ..._circuits.loss.sampler import LossSampler
from ..._circuits.text import exact_text, rewritten
from ..._core.inputs import Bits
from ..._decoders.faults.circuit_decoder import CircuitDecoder
from ..._decoders.faults.loss import LossModel
from ..._decoders.faults.settings import CHECKED_REVISION, SHOTS_PER_PIECE
from ..noise import stream_key
from .base import Firings, Flags, Trial
from .circuits import Given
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

    @cached_property
    def _program(self) -> Program:
        return Program(self._whole.source)

    @cached_property
    def _loss(self) -> LossModel:
        return LossModel(self._whole.source, self._program)

    def _decoders_model(self) -> Any:
        return self._loss

    def start(self, method: str, options: dict[str, Any]) -> Trial:
        sampler = LossSampler(self._program, stream_key(self._loss.circuit_text, self.seed))
        return _LossTrial(sampler, self._decoder(method, options))

    def revision(self, stages: list[str], options: dict[str, Any]) -> int:
        if isinstance(self._whole, Given) and not is_plain_css(self._program):
            return CHECKED_REVISION
        return super().revision(stages, options)

    def site_means(self) -> NoReturn:
        _refuse()
