"""Depolarizing noise and erasures: errors of both types, with perfect syndromes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._circuits.noise import EVEN, Shares
from ..._codes.hgp import HgpCode
from ..._core.bits import bit_matrix, pack, unpack
from ..._core.inputs import Bits, Rates
from ..._decoders.product.pauli_decoder import (
    REVISION,
    PauliCorrection,
    PauliDecoder,
    parse_pauli_method,
)
from ..._kernels.common.sampling import PauliSampler
from ..noise import Judge, line_logicals, rows_with, stream_key
from .base import CodeExperiment, Firings, Flags, Trial, block_for, code_metadata, poisson_means


@dataclass(frozen=True, eq=False)
class Pauli(CodeExperiment):
    code: HgpCode
    error_rate: float
    seed: int
    noise: str  # which of the two `error_rate` is the rate of
    shares: Shares
    depolarizing_rate: float = 0.0  # beneath erasures

    def title(self) -> str:
        return f"[[{self.code.n},{self.code.k}]], {self.noise} noise"

    def metadata(self) -> dict[str, Any]:
        values = {**code_metadata(self.code), "noise": self.noise}
        if self.shares != EVEN:
            values["bias"] = list(self.shares)
        if self.depolarizing_rate:
            values["depolarizing_rate"] = self.depolarizing_rate
        return values

    def stages(self, method: Any) -> list[str]:
        return parse_pauli_method(method, self.code)

    @property
    def error_types(self) -> str:
        return "XZ"

    def site_means(self) -> Rates:
        """Blocks of a site for each qubit: X, Y and Z; then erasures that leave X, Y, Z and I."""
        # What an X, a Y and a Z measurement would see.
        seen = poisson_means(self.pauli_rate * (1 - np.array(self.shares)))
        means = seen.sum() / 2 - seen
        if (means < -1e-9 * means.max()).any():
            raise ValueError(
                f"with the shares {self.shares} of X, Y and Z, depolarizing noise is no sum of "
                "independent faults, so it cannot be thinned exactly; expected a milder bias, or "
                "else use simulate"
            )
        erasures = [-math.log1p(-self.error_rate) / 4] * 4 if self.noise == "erasure" else []
        return np.repeat([*np.maximum(means, 0), *erasures], self.code.n)

    def light_logicals(self, stop: list[BaseException]) -> list[NDArray[np.intp]]:
        first = 3 if self.noise == "erasure" and not self.depolarizing_rate else 0
        means, qubits = self.site_means()[:: self.code.n], self.code.n
        found = [
            qubits * block + logical
            for kind, blocks in (("X", (first, first + 1)), ("Z", (first + 2, first + 1)))
            if means[block := max(blocks, key=lambda each: means[each])]
            for logical in line_logicals(self.code._product(kind))
        ]
        return sorted(found, key=len)

    def fewest_to_fail(self, logical_weight: int) -> float:
        return logical_weight / (2 if self.pauli_rate else 1)

    def option_names(self, stages: list[str]) -> list[str]:
        return ["both_bases", *super().option_names(stages)]

    def revision(self, stages: list[str], options: dict[str, Any]) -> int:
        return max(super().revision(stages, options), REVISION)

    def check(self, method: str, options: dict[str, Any]) -> None:
        self._decoder(method, options)

    def start(self, method: str, options: dict[str, Any]) -> "PauliTrial":
        return PauliTrial(self, self._decoder(method, options))

    @property
    def pauli_rate(self) -> float:
        return self.depolarizing_rate if self.noise == "erasure" else self.error_rate

    def _decoder(self, method: str, options: dict[str, Any]) -> PauliDecoder:
        rates = tuple(self.pauli_rate * share for share in self.shares)
        return PauliDecoder(self.code, method, error_rate=rates, **options)


class PauliTrial(Trial):
    def __init__(self, experiment: Pauli, decoder: PauliDecoder) -> None:
        code = experiment.code
        self._decoder, self.block, self._width = decoder, block_for(code), (code.n + 7) // 8
        self.judges = {kind: Judge(code._product(kind)) for kind in "XZ"}
        self._logicals = bit_matrix(code.lx), bit_matrix(code.lz)
        name = code._digest(), experiment.noise, experiment.error_rate.hex(), experiment.seed
        rate, shares = experiment.pauli_rate, experiment.shares
        self._paulis = PauliSampler(code.n, rate, shares, stream_key(*name, rate, shares))
        self._erasures = None
        if experiment.noise == "erasure":
            key = stream_key(*name)
            self._erasures = PauliSampler(code.n, experiment.error_rate, [0.25] * 3, key)

    def sample(self, first_shot: int, shots: int) -> tuple[PauliCorrection, dict[str, Any]]:
        x, z, erased = np.zeros((3, shots, self._width), dtype=np.uint8)
        self._paulis.sample(first_shot, x, z)
        if self._erasures:
            self._erasures.sample(first_shot, x, z, erased)
        return self._shots(x, z, erased)

    def observe(self, firings: Firings) -> tuple[PauliCorrection, dict[str, Any]]:
        blocks, qubits = np.divmod(firings.sites, self._decoder.code.n)

        def rows(chosen: list[int], combine: np.ufunc) -> Bits:
            places = np.where(np.isin(blocks, chosen), qubits, -1)
            return rows_with(firings.starts, places, self._decoder.code.n, combine)

        x, z = rows([0, 1, 3, 4], np.bitwise_xor), rows([1, 2, 4, 5], np.bitwise_xor)
        return self._shots(x, z, rows([3, 4, 5, 6], np.bitwise_or))

    def _shots(self, x: Bits, z: Bits, erased: Bits) -> tuple[PauliCorrection, dict[str, Any]]:
        return PauliCorrection(x=x, z=z), {
            "hx_syndromes": self.judges["Z"].syndromes_of(z),
            "hz_syndromes": self.judges["X"].syndromes_of(x),
            "erased": erased if self._erasures else None,
        }

    def decode(self, seen: dict[str, Any], stop: list[BaseException], gaps: bool = False) -> Any:
        return self._decoder.decode_batch(
            **seen, bit_packed_shots=True, bit_packed_corrections=True, return_converged=True
        )

    def judge(self, truth: PauliCorrection, answers: PauliCorrection) -> Flags:
        wrong_x = self.judges["X"].flips_logical(truth.x, answers.x)
        return wrong_x | self.judges["Z"].flips_logical(truth.z, answers.z)

    def mispredicted(self, truth: PauliCorrection, answers: PauliCorrection, shots: Any) -> Bits:
        """The logical X operators first, which Z errors flip."""
        left = truth.z[shots] ^ answers.z[shots], truth.x[shots] ^ answers.x[shots]
        flips = (each.multiply(own) for each, own in zip(self._logicals, left, strict=True))
        return pack(np.hstack([unpack(each, self._decoder.code.k) for each in flips]))
