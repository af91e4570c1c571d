"""Noisy syndromes: a code's memory experiment, or the caller's circuit or error model."""

import hashlib
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._circuits import models
from ..._circuits.decoder import CircuitDecoder, check_settings
from ..._circuits.memory import memory_circuit
from ..._codes.hgp import HgpCode
from ..._core.bits import bit_matrix
from ..._core.inputs import Bits
from ..._faults.model import Faults, fault_keys, merged
from ..._faults.settings import REVISION, SHOTS_PER_PIECE, fault_option_names, parse_fault_method
from ..._kernels.common.sampling import UnevenSampler
from ..noise import stream_key
from .base import Experiment, Flags, code_metadata

_SAMPLED_BYTES = 1 << 19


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


class _FaultExperiment(Experiment):
    least_chunk = SHOTS_PER_PIECE // 2

    @abstractmethod
    def faults(self) -> Faults: ...

    def stages(self, method: Any) -> list[str]:
        return parse_fault_method(method)

    def option_names(self, stages: list[str]) -> list[str]:
        return ["both_bases", *fault_option_names(stages)]

    def revision(self, stages: list[str], options: dict[str, Any]) -> int:
        return REVISION

    def check(self, method: str, options: dict[str, Any]) -> None:
        check_settings(method, **options)

    def start(self, method: str, options: dict[str, Any]) -> "_Trial":
        faults = self.faults()
        noise = FaultNoise(faults, stream_key(*_digests(faults), self.seed))
        return _Trial(noise, CircuitDecoder._of_faults(faults, method, **options))


@dataclass(frozen=True, eq=False)
class Memory(_FaultExperiment):
    code: HgpCode
    error_rate: float
    seed: int
    noise: str
    basis: str
    rounds: int = 1

    def title(self) -> str:
        size = f"[[{self.code.n},{self.code.k}]]"
        return f"{size}, {self.noise} noise, {self.rounds} rounds in the {self.basis} basis"

    def metadata(self) -> dict[str, Any]:
        settings = {"noise": self.noise, "rounds": self.rounds, "basis": self.basis}
        return {**code_metadata(self.code), **settings}

    def faults(self) -> Faults:
        circuit = memory_circuit(
            self.code, rounds=self.rounds, error_rate=self.error_rate, noise=self.noise,
            basis=self.basis, both_bases=self.noise == "circuit",
        )  # fmt: skip
        return merged(models.require_observables(models.faults_of(circuit)))


class Given(_FaultExperiment):
    def __init__(self, source: Any, seed: int, rounds: int | None) -> None:
        self._source, self.seed, self.rounds = source, seed, rounds
        self.error_rate = models.commonest_probability(source)

    def title(self) -> str:
        detectors, faults = self._faults.detectors.shape
        observables = self._faults.observables.shape[0]
        return f"{detectors} detectors, {faults} faults, {observables} observables"

    def metadata(self) -> dict[str, Any]:
        circuit, priors = _digests(self._faults)
        rounds = {"rounds": self.rounds} if self.rounds else {}
        return {"circuit": circuit, "priors": priors, **rounds}

    def faults(self) -> Faults:
        return self._faults

    def check(self, method: str, options: dict[str, Any]) -> None:
        super().check(method, options)
        self.faults()

    @cached_property
    def _faults(self) -> Faults:
        return merged(models.require_observables(models.faults_of(self._source)))

    def __reduce__(self) -> tuple[Any, ...]:
        # The source is far smaller than its faults, and goes out with every chunk.
        return Given, (self._source, self.seed, self.rounds)


class _Trial:
    block = SHOTS_PER_PIECE

    def __init__(self, noise: FaultNoise, decoder: CircuitDecoder) -> None:
        self._noise, self._decoder = noise, decoder

    def sample(self, first_shot: int, shots: int) -> tuple[Bits, Bits]:
        return self._noise.sample(first_shot, shots)

    def decode(self, seen: Bits, stop: list[BaseException]) -> tuple[Bits, Flags]:
        return self._decoder._predictor.predict(seen, stop=stop)[:2]

    def judge(self, truth: Bits, answers: Bits) -> Flags:
        return (truth != answers).any(axis=1)


def _digests(faults: Faults) -> tuple[str, str]:
    """Of what the faults do, and of how likely they are."""
    effects = np.bitwise_xor(*fault_keys(faults))
    structure, priors = (
        hashlib.sha256(values.tobytes()).hexdigest()[:32] for values in (effects, faults.rates)
    )
    return structure, priors
