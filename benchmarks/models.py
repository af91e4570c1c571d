"""Circuits to run on, and one basis of each as the matrix that every decoder takes."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import stim
from numpy.typing import NDArray

import hgp_fast as hf
from hgp_fast._circuits import models
from hgp_fast._circuits.text import commonest_probability, scaled
from hgp_fast._codes.bundled import bundled_names
from hgp_fast._core.extras import import_extra
from hgp_fast._model.bases import split_bases
from hgp_fast._model.faults import Faults, merged
from hgp_fast._sampling.experiments.circuits import FaultNoise
from hgp_fast._sampling.noise import stream_key

Bits = NDArray[np.uint8]


def pack(bits: Any) -> Bits:
    return np.packbits(bits, axis=-1, bitorder="little")


def unpack(rows: Bits, count: int) -> Bits:
    return np.unpackbits(rows, axis=-1, count=count, bitorder="little")


def own_circuit(bits: int, rounds: int, rate: float, degrees: Any = (3, 4), **settings: Any) -> Any:
    code = hf.HgpCode(hf.peg(bits, *degrees, seed=1))
    return hf.memory_circuit(code, rounds=rounds, error_rate=rate, **settings)


def qldpc_circuit(bits: int, rounds: int, rate: float) -> Any:
    qldpc = import_extra("qldpc", "bench")
    code = qldpc.codes.HGPCode(hf.peg(bits, 3, 4, seed=1).toarray())
    noise = qldpc.circuits.DepolarizingNoiseModel(rate)
    return qldpc.circuits.get_memory_experiment(code, num_rounds=rounds, noise_model=noise)


def quits_circuit(bits: int, rounds: int, rate: float) -> Any:
    quits, seed = import_extra("quits", "bench"), hf.peg(bits, 3, 4, seed=1).toarray().astype(int)
    code = import_extra("quits.qldpc_code", "bench").HgpCode(seed, seed)
    return code.build_circuit("zxcoloration", quits.ErrorModel(*[rate] * 4), rounds - 1)


def stim_shots(source: Any, seed: int, turn: int, shots: int) -> tuple[Bits, Bits]:
    """Packed events and flips, from stim's own sampler."""
    key = stream_key(seed, turn)
    if isinstance(source, stim.Circuit):
        sampler = source.compile_detector_sampler(seed=key)
        return sampler.sample(shots, separate_observables=True, bit_packed=True)
    return source.compile_sampler(seed=key).sample(shots, bit_packed=True)[:2]


def load_circuit(name: str) -> tuple[str, Any]:
    """A file, or CODE:ROUNDS for a bundled code's memory circuit. Either may end in @P."""
    source, _, rate = name.partition("@")
    code, _, rounds = source.partition(":")
    suffix = f", p = {rate}" * bool(rate)
    if code in bundled_names() and rounds:
        settings: dict[str, Any] = {"rounds": int(rounds), "error_rate": float(rate or 0.001)}
        return f"{code}, {rounds} rounds{suffix}", hf.memory_circuit(
            hf.bundled_code(code), **settings
        )
    model = models.load_model(source)
    return Path(source).stem + suffix, at_rate(model, float(rate)) if rate else model


def at_rate(source: Any, rate: float) -> Any:
    return scaled(source, rate / commonest_probability(source))


@dataclass(frozen=True)
class OneBasis:
    """The first that has observables. The seed chooses its shots."""

    faults: Faults
    seed: int

    @classmethod
    def of(cls, source: Any, seed: int) -> "OneBasis":
        bases = split_bases(merged(models.require_observables(models.faults_of(source))))
        return cls(max(bases, key=lambda basis: basis.parts.observables.nnz > 0).parts, seed)

    @cached_property
    def checks(self) -> sp.csr_matrix:
        return self.faults.detectors.tocsr()

    @cached_property
    def _noise(self) -> FaultNoise:
        return FaultNoise(self.faults, stream_key(self.checks.shape, self.seed))

    def decoder(self, method: str) -> hf.FaultDecoder:
        return hf.FaultDecoder(self.checks, method, error_rate=self.faults.rates)

    def sample(self, first_shot: int, shots: int) -> tuple[Bits, Bits]:
        """The packed errors and syndromes."""
        errors = self._noise.errors(first_shot, shots)
        return errors, self._noise.detectors.multiply(errors)

    def failed(self, errors: Bits, corrections: Bits) -> np.ndarray:
        """As in sinter, a shot fails only if an observable is mispredicted."""
        return np.any(self._noise.observables.multiply(errors ^ corrections), axis=1)

    def heavier(self, errors: Bits, corrections: Bits) -> np.ndarray:
        """Where the correction costs more than the error, or does not have its syndrome."""
        costs = np.log(1 / self.faults.rates - 1)
        extra = unpack(corrections, len(costs)) @ costs - unpack(errors, len(costs)) @ costs
        left = self._noise.detectors.multiply(errors ^ corrections)
        return np.asarray((extra > 1e-6) | left.any(axis=1))

    def as_dem(self) -> Any:
        columns = zip(self.faults.rates.tolist(), self.checks.T.tolil().rows, strict=True)
        lines = (f"error({rate}) " + " ".join(f"D{row}" for row in rows) for rate, rows in columns)
        return stim.DetectorErrorModel("\n".join([*lines, f"detector D{self.checks.shape[0] - 1}"]))
