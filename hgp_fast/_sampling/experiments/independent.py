"""Independent errors of one type, with perfect syndromes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._codes.hgp import HgpCode
from ..._core.bits import bit_matrix
from ..._core.inputs import Bits, Rates
from ..._decoders.product.decoder import Decoder
from ..._decoders.product.stages import parse_method
from ..noise import Noise, line_logicals, rows_with
from .base import CodeExperiment, Firings, Flags, Trial, block_for, code_metadata, poisson_means


@dataclass(frozen=True, eq=False)
class Independent(CodeExperiment):
    code: HgpCode
    error_rate: float
    seed: int
    error_type: str

    def title(self) -> str:
        return f"[[{self.code.n},{self.code.k}]], {self.error_type} errors"

    def metadata(self) -> dict[str, Any]:
        return {**code_metadata(self.code), "error_type": self.error_type}

    def stages(self, method: Any) -> list[str]:
        return parse_method(method, self.code._product(self.error_type))

    @property
    def error_types(self) -> str:
        return self.error_type

    def site_means(self) -> Rates:
        return np.full(self.code.n, poisson_means(self.error_rate))

    def light_logicals(self, stop: list[BaseException]) -> list[NDArray[np.intp]]:
        return line_logicals(self.code._product(self.error_type))

    def check(self, method: str, options: dict[str, Any]) -> None:
        self._decoder(method, options)

    def start(self, method: str, options: dict[str, Any]) -> "_Trial":
        noise = Noise(self.code, self.error_type, self.error_rate, self.seed)
        return _Trial(noise, self._decoder(method, options), self.code._seeing(self.error_type)[1])

    def _decoder(self, method: str, options: dict[str, Any]) -> Decoder:
        settings = {"error_rate": self.error_rate, "error_type": self.error_type, **options}
        return Decoder(self.code, method, **settings)


class _Trial(Trial):
    def __init__(self, noise: Noise, decoder: Decoder, logicals: Any) -> None:
        self._noise, self._decoder, self.block = noise, decoder, block_for(decoder.code)
        self._logicals = bit_matrix(logicals)

    def sample(self, first_shot: int, shots: int) -> tuple[Bits, Bits]:
        return self._noise.sample(first_shot, shots)

    def observe(self, firings: Firings) -> tuple[Bits, Bits]:
        errors = rows_with(*firings, self._noise.num_qubits, np.bitwise_xor)
        return errors, self._noise.syndromes_of(errors)

    def decode(self, seen: Bits, stop: list[BaseException], gaps: bool = False) -> Any:
        return self._decoder.decode_batch(
            seen, bit_packed_shots=True, bit_packed_corrections=True, return_converged=True
        )

    def judge(self, truth: Bits, answers: Bits) -> Flags:
        return self._noise.flips_logical(truth, answers)

    def mispredicted(self, truth: Bits, answers: Bits, shots: NDArray[np.intp]) -> Bits:
        return self._logicals.multiply(truth[shots] ^ answers[shots])
