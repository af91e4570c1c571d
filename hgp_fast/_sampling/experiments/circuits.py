"""Experiments on faults: those of a code, or the caller's circuit or error model."""

import hashlib
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._circuits import models
from ..._circuits.capacity import code_capacity_circuit, pauli_circuit
from ..._circuits.channels import with_independent_cases
from ..._circuits.error_models import USE_A_WINDOW, advising
from ..._circuits.memory import memory_circuit
from ..._circuits.text import exact_text
from ..._codes.css import CssCode
from ..._codes.hgp import HgpCode
from ..._core.bits import bit_matrix
from ..._core.inputs import Bits, Rates, is_stim
from ..._decoders.faults.circuit_decoder import check_settings
from ..._decoders.faults.logicals import has_uneven_costs, light_logicals, likely_logicals
from ..._decoders.faults.predictor import Predictor
from ..._decoders.faults.settings import (
    CHECKED_REVISION,
    CONSTANTS,
    IRREGULAR_REVISION,
    PLAIN_REVISION,
    REVIEW_REVISION,
    REVISION,
    SHOTS_PER_PIECE,
    fault_option_names,
    parse_fault_method,
)
from ..._decoders.faults.tables import Tables
from ..._kernels.common.sampling import UnevenSampler
from ..._model.faults import Faults, fault_keys, merged, usual_effect
from ..._model.lines import Lines, lines_of
from ..._model.plan import Plan, plan_for
from ..noise import stream_key
from .base import Experiment, Firings, Flags, Trial, code_metadata, poisson_means

_SAMPLED_BYTES = 1 << 19
_STIM_BLOCK = 256


class FaultNoise:
    """The faults of a model, each drawn by itself. stim's samplers vary with the machine."""

    def __init__(self, faults: Faults, key: int) -> None:
        self._sampler = UnevenSampler(faults.rates, key)
        self.detectors, self.observables = map(bit_matrix, (faults.detectors, faults.observables))

    def errors(self, first_shot: int, shots: int) -> Bits:
        errors = np.zeros((shots, self.detectors.row_bytes), dtype=np.uint8)
        self._sampler.sample(first_shot, errors)
        return errors

    def sample(self, first_shot: int, shots: int) -> tuple[Bits, Bits]:
        """The packed observable flips and detection events."""
        flips = np.empty((shots, self.observables.column_bytes), dtype=np.uint8)
        events = np.empty((shots, self.detectors.column_bytes), dtype=np.uint8)
        step = _SAMPLED_BYTES // (self.detectors.row_bytes + 1) + 1
        for start in range(0, shots, step):
            errors = self.errors(first_shot + start, min(step, shots - start))
            flips[start : start + step] = self.observables.multiply(errors)
            events[start : start + step] = self.detectors.multiply(errors)
        return flips, events


class StimNoise:
    """Shots from stim, for channels whose cases exclude each other. Each block has its own seed."""

    def __init__(self, circuit: Any, key: int) -> None:
        self._circuit, self._key = circuit, key

    def sample(self, first_shot: int, shots: int) -> tuple[Bits, Bits]:
        first, skipped = divmod(first_shot, _STIM_BLOCK)
        blocks = [
            self._circuit.compile_detector_sampler(seed=stream_key(self._key, block)).sample(
                _STIM_BLOCK, separate_observables=True, bit_packed=True
            )
            for block in range(first, (first_shot + shots - 1) // _STIM_BLOCK + 1)
        ]
        events, flips = (np.vstack(each)[skipped:][:shots] for each in zip(*blocks, strict=True))
        return flips, events


class OnFaults(Experiment):
    """One whose stages are those of `CircuitDecoder`."""

    least_chunk = SHOTS_PER_PIECE // 2

    def stages(self, method: Any) -> list[str]:
        return parse_fault_method(method)

    def option_names(self, stages: list[str]) -> list[str]:
        return ["both_bases", *fault_option_names(stages)]

    def defaults(self, stages: list[str], options: dict[str, Any]) -> dict[str, Any]:
        return {"both_bases": True, "retry_attempts": CONSTANTS["relay.patches"]["value"]}

    def check(self, method: str, options: dict[str, Any]) -> None:
        check_settings(method, **options)


class FaultExperiment(OnFaults):
    def __init__(self) -> None:
        self._plans: dict[bool, Plan] = {}

    @property
    @abstractmethod
    def source(self) -> Any:
        """The circuit or error model."""

    @cached_property
    def _model(self) -> tuple[Faults, tuple[Bits, Bits]]:
        with advising(USE_A_WINDOW):
            given = models.require_observables(models.faults_of(self.source))
        return merged(given), usual_effect(given)

    @property
    def faults(self) -> Faults:
        return self._model[0]

    @cached_property
    def is_exclusive(self) -> bool:
        return models.has_exclusive_cases(self.source)

    def plan(self, options: dict[str, Any]) -> Plan:
        both_bases = bool(options.get("both_bases", True))
        if both_bases not in self._plans:
            self._plans[both_bases] = plan_for(self.faults, both_bases)
        return self._plans[both_bases]

    def notes(self, options: dict[str, Any]) -> list[str]:
        return [self.plan(options).describe(), *["sampled by stim"] * self.is_exclusive]

    def revision(self, stages: list[str], options: dict[str, Any]) -> int:
        return REVIEW_REVISION if "review" in stages else self._revision_of_model(options)

    def _revision_of_model(self, options: dict[str, Any]) -> int:
        if self.plan(options).irregular:
            return IRREGULAR_REVISION
        is_plain = self.plan(options).is_plain and not self.is_exclusive
        return PLAIN_REVISION if is_plain else REVISION

    def require_gaps(self) -> None:
        pass

    def start(self, method: str, options: dict[str, Any]) -> "_Trial":
        key = stream_key(*digests(self.faults), self.seed)
        noise = StimNoise(self.source, key) if self.is_exclusive else FaultNoise(self.faults, key)
        settings = {name: value for name, value in options.items() if name != "both_bases"}
        # Our own sampler leaves out what usually happens, so the decoder need not undo it.
        usual = self._model[1] if self.is_exclusive else None
        return _Trial(
            noise, Predictor(Tables(self.plan(options), self.stages(method), settings, usual))
        )

    def site_means(self) -> Rates:
        if self.is_exclusive:
            raise ValueError(
                "the circuit has cases that exclude each other, as in HERALDED_ERASE, "
                "PAULI_CHANNEL_2 or ELSE_CORRELATED_ERROR, so its noise cannot be thinned exactly; "
                "expected independent faults, or else use simulate"
            )
        if len(self.faults.rates) and not self.faults.observables.nnz:
            raise ValueError(
                "no fault flips an observable, so there is nothing to estimate; "
                "expected a model that can fail"
            )
        return poisson_means(self.faults.rates)

    def light_logicals(self) -> list[NDArray[np.intp]]:
        found = light_logicals(self.faults, 1, self.seed)
        return found + (likely_logicals(self.faults, self.seed) if self.is_uneven else [])

    @property
    def is_uneven(self) -> bool:
        return has_uneven_costs(self.faults)


class _CodeExperiment(FaultExperiment):
    def __init__(
        self, code: CssCode, error_rate: float, seed: int, settings: dict[str, Any]
    ) -> None:
        super().__init__()
        self.code, self.error_rate, self.seed, self._settings = code, error_rate, seed, settings
        self.rounds = settings.get("rounds")

    def metadata(self) -> dict[str, Any]:
        return {**code_metadata(self.code), **self._settings}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, self.error_rate, self.seed, self._settings)


class Capacity(_CodeExperiment):
    """Perfect syndromes, on a code that is no product."""

    def title(self) -> str:
        kind = self._settings.get("error_type")
        noise = f"{kind} errors" if kind else f"{self._settings['noise']} noise"
        return f"[[{self.code.n},{self.code.k}]], {noise}"

    @cached_property
    def source(self) -> Any:
        rate, settings = self.error_rate, self._settings
        if "error_type" in settings:
            return code_capacity_circuit(self.code, error_rate=rate, **settings)
        erased = rate if settings["noise"] == "erasure" else 0.0
        rate = settings["depolarizing_rate"] if settings["noise"] == "erasure" else rate
        return pauli_circuit(self.code, [rate * share for share in settings["bias"]], erased)


class Memory(_CodeExperiment):
    """Its settings are for `memory_circuit`."""

    def title(self) -> str:
        text = "[[{0.n},{0.k}]], {noise} noise, {rounds} rounds in the {basis} basis"
        if "erasure_fraction" in self._settings:
            text += ", erasure fraction {erasure_fraction:g}"
        if "loss_rate" in self._settings:
            text += ", loss {loss_rate:g} checked every {loss_check_every}"
        return text.format(self.code, **self._settings)

    @cached_property
    def source(self) -> Any:
        both_bases = self._settings["noise"] == "circuit"
        return memory_circuit(
            self.code, error_rate=self.error_rate, both_bases=both_bases, **self._settings
        )

    def _revision_of_model(self, options: dict[str, Any]) -> int:
        # Decided without the model, which a finished campaign need not build again.
        if (
            self._settings["noise"] == "circuit"
            and isinstance(self.code, HgpCode)
            and self.rounds != 1
            and options.get("both_bases", True)
        ):
            return REVISION
        return super()._revision_of_model(options)

    def lines(self, method: str, options: dict[str, Any]) -> Lines | None:
        # A weaker decoder may fail anywhere.
        stages = self.stages(method)
        is_usual = options.items() <= self.defaults(stages, options).items()
        return self._lines if is_usual and {"bp", "repair", "retry"} <= set(stages) else None

    @cached_property
    def _lines(self) -> Lines | None:
        if not isinstance(self.code, HgpCode):
            return None
        product = self.code._product("X" if self._settings["basis"] == "Z" else "Z")
        return lines_of(product, self.plan({}), self._settings["rounds"])


class Given(FaultExperiment):
    def __init__(self, source: Any, seed: int, rounds: int | None, error_rate: float) -> None:
        super().__init__()
        self._source, self.seed, self.rounds = source, seed, rounds
        self.error_rate = error_rate

    @property
    def source(self) -> Any:
        return self._source

    def thinnable(self) -> Experiment:
        source = with_independent_cases(self._source)
        if source is self._source:
            return self
        return Given(source, self.seed, self.rounds, self.error_rate)

    def title(self) -> str:
        detectors, faults = self.faults.detectors.shape
        observables = self.faults.observables.shape[0]
        return f"{detectors} detectors, {faults} faults, {observables} observables"

    def metadata(self) -> dict[str, Any]:
        circuit, priors = digests(self.faults)
        if self.is_exclusive:
            # Two such circuits may differ, and yet have one error model.
            priors = hashlib.sha256(self._text.encode()).hexdigest()[:32]
        rounds = {"rounds": self.rounds} if self.rounds else {}
        return {"circuit": circuit, "priors": priors, **rounds}

    def revision(self, stages: list[str], options: dict[str, Any]) -> int:
        return (
            CHECKED_REVISION if self.plan(options).rejoined else super().revision(stages, options)
        )

    def _revision_of_model(self, options: dict[str, Any]) -> int:
        # Rows of the plain revision may hold shots of the circuit as stim pickles it.
        if (
            is_stim(self._source, "Circuit")
            and type(self._source)(str(self._source)) != self._source
        ):
            return max(REVISION, super()._revision_of_model(options))
        return super()._revision_of_model(options)

    def check(self, method: str, options: dict[str, Any]) -> None:
        super().check(method, options)
        _ = self.faults

    @cached_property
    def _text(self) -> str:
        return exact_text(self._source)

    def __reduce__(self) -> tuple[Any, ...]:
        # The source is far smaller than its faults, and goes out with every chunk.
        kind = "Circuit" if is_stim(self._source, "Circuit") else "DetectorErrorModel"
        return _given_as_text, (kind, self._text, self.seed, self.rounds, self.error_rate)


def _given_as_text(kind: str, text: str, *settings: Any) -> Given:
    import stim

    return Given(getattr(stim, kind)(text), *settings)


class _Trial(Trial):
    def __init__(self, noise: FaultNoise | StimNoise, predictor: Predictor) -> None:
        self._noise, self._predictor, self.block = noise, predictor, predictor.tables.block

    def sample(self, first_shot: int, shots: int) -> tuple[Bits, Bits]:
        return self._noise.sample(first_shot, shots)

    def observe(self, firings: Firings) -> tuple[Bits, Bits]:
        assert isinstance(self._noise, FaultNoise)  # Other noise has no sites.
        return self._noise.observables.add_up(*firings), self._noise.detectors.add_up(*firings)

    def decode(self, seen: Bits, stop: list[BaseException]) -> tuple[Bits, Flags]:
        return self._predictor.predict(seen, stop=stop)[:2]

    def decode_with_gaps(self, seen: Bits, stop: list[BaseException]) -> tuple[Bits, Flags, Any]:
        return self._predictor.predict(seen, gaps=True, stop=stop)[:3]


def digests(faults: Faults) -> tuple[str, str]:
    """Of what the faults do, and of how likely they are."""
    effects = np.bitwise_xor(*fault_keys(faults))
    structure, priors = (
        hashlib.sha256(values.tobytes()).hexdigest()[:32] for values in (effects, faults.rates)
    )
    return structure, priors
