"""Circuits to run on, and their matrices, as other people's decoders take them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import stim
from numpy.typing import NDArray

import hgp_fast as hf

from .internals import (
    bundled_names,
    faults_of,
    load_model,
    merged,
    nominal_rate,
    require_observables,
    scaled,
    split_bases,
    stream_key,
)

Bits = NDArray[np.uint8]


def pack(bits: Any) -> Bits:
    return np.packbits(bits, axis=-1, bitorder="little")


def unpack(rows: Bits, count: int) -> Bits:
    return np.unpackbits(rows, axis=-1, count=count, bitorder="little")


def own_circuit(bits: int, rounds: int, rate: float, degrees: Any = (3, 4), **settings: Any) -> Any:
    code = hf.HgpCode(hf.peg(bits, *degrees, seed=1))
    return hf.memory_circuit(code, rounds=rounds, error_rate=rate, **settings)


def qldpc_circuit(bits: int, rounds: int, rate: float) -> Any:
    import qldpc

    code = qldpc.codes.HGPCode(hf.peg(bits, 3, 4, seed=1).toarray())
    noise = qldpc.circuits.DepolarizingNoiseModel(rate)
    return qldpc.circuits.get_memory_experiment(code, num_rounds=rounds, noise_model=noise)


def quits_circuit(bits: int, rounds: int, rate: float) -> Any:
    import quits.qldpc_code

    seed = hf.peg(bits, 3, 4, seed=1).toarray().astype(int)
    code = quits.qldpc_code.HgpCode(seed, seed)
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
    model = load_model(source)
    return Path(source).stem + suffix, at_rate(model, float(rate)) if rate else model


def at_rate(source: Any, rate: float) -> Any:
    return scaled(source, rate / nominal_rate(source).rate)


@dataclass(frozen=True)
class Matrices:
    rows: NDArray[np.intp]  # the circuit's detectors that `checks` has
    checks: sp.csr_matrix
    observables: sp.csr_matrix
    rates: NDArray[np.float64]

    @classmethod
    def of(cls, source: Any, both_bases: bool = False) -> "Matrices":
        """By default, only the basis that has observables."""
        faults = merged(require_observables(faults_of(source)))
        rows = np.arange(source.num_detectors)
        if not both_bases:
            basis = max(split_bases(faults), key=lambda each: each.parts.observables.nnz > 0)
            faults, rows = basis.parts, basis.rows
        return cls(rows, faults.detectors.tocsr(), faults.observables.tocsr(), faults.rates)

    def flips_of(self, correction: Any) -> Bits:
        return np.asarray(self.observables @ np.asarray(correction, dtype=np.uint8) % 2)

    def as_dem(self) -> Any:
        columns = zip(self.rates.tolist(), self.checks.T.tolil().rows, strict=True)
        lines = (f"error({rate}) " + " ".join(f"D{row}" for row in rows) for rate, rows in columns)
        return stim.DetectorErrorModel("\n".join([*lines, f"detector D{self.checks.shape[0] - 1}"]))
