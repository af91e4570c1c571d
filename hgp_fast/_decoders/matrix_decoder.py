"""What `Decoder` and `FaultDecoder` have in common: syndromes in, corrections out."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core import inputs
from .._core.inputs import Bits, Rates

Counts = dict[str, Counter[str]]


@dataclass(frozen=True, eq=False)
class DecodeResult:
    """One shot in detail.

    Attributes:
        correction: One byte for each qubit or fault. After a halt it is the partial correction.
        converged: Whether the correction has the given syndrome.
        residual: The given syndrome XOR that of the correction.
        counts: The work done, as `counts[stage][counter]`.

    >>> import hgp_fast as hf
    >>> result = hf.FaultDecoder([[1, 1], [1, 1]], error_rate=0.1).decode_detailed([1, 0])
    >>> result.converged, int(result.residual.sum())  # No error gives that syndrome.
    (False, 1)
    """

    correction: Bits
    converged: bool
    residual: Bits
    counts: dict[str, dict[str, int]]


class MatrixDecoder(ABC):
    _names: list[str]
    _shape: tuple[int, int]
    _checks: Any  # the matrix

    @property
    def method(self) -> str:
        """The stages, joined by "+"."""
        return "+".join(self._names)

    def decode(self, syndrome: ArrayLike, *, error_rate: ArrayLike | None = None) -> Bits:
        """The correction, one byte for each column. `error_rate` overrides the decoder's."""
        return self._decode_shot(*self._checked_shot(syndrome, error_rate), None)

    def decode_detailed(
        self, syndrome: ArrayLike, *, error_rate: ArrayLike | None = None
    ) -> DecodeResult:
        """As `decode`, with whether it converged and what each stage did.

        >>> import hgp_fast as hf
        >>> result = hf.FaultDecoder([[1, 1, 0], [0, 1, 1]], error_rate=0.1).decode_detailed([1, 1])
        >>> result.correction.tolist(), result.converged, result.counts["bp"]["runs"]
        ([0, 1, 0], True, 1)
        """
        bits, rates = self._checked_shot(syndrome, error_rate)
        counts: Counts = {name: Counter() for name in self._names}
        correction = self._decode_shot(bits, rates, counts)
        residual = bits ^ (self._checks @ correction & 1)
        plain_counts = {name: dict(counter) for name, counter in counts.items()}
        return DecodeResult(correction, not residual.any(), residual, plain_counts)

    @overload
    def decode_batch(
        self,
        syndromes: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_corrections: bool = ...,
        threads: int = ...,
        return_converged: Literal[False] = ...,
        error_rate: ArrayLike | None = ...,
    ) -> Bits: ...

    @overload
    def decode_batch(
        self,
        syndromes: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_corrections: bool = ...,
        threads: int = ...,
        return_converged: Literal[True],
        error_rate: ArrayLike | None = ...,
    ) -> tuple[Bits, NDArray[np.bool_]]: ...

    def decode_batch(
        self,
        syndromes: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_corrections: bool = False,
        threads: int = 1,
        return_converged: bool = False,
        error_rate: ArrayLike | None = None,
    ) -> Bits | tuple[Bits, NDArray[np.bool_]]:
        """A correction for each row of `syndromes`.

        Args:
            syndromes: Shape (shots, checks).
            bit_packed_shots: The rows are bytes of 8 checks, in little bit order as in stim.
            bit_packed_corrections: Pack the corrections likewise.
            threads: How many threads share the work.
            return_converged: Also return a bool for each shot, false where it halted.
            error_rate: Overrides the decoder's: one number, one for each column, or a row of
                either for each shot.

        >>> import hgp_fast as hf
        >>> decoder = hf.FaultDecoder([[1, 1, 0], [0, 1, 1]], error_rate=0.1)
        >>> decoder.decode_batch([[1, 0], [1, 1]]).tolist()
        [[1, 0, 0], [0, 1, 0]]
        """
        checks, columns = self._shape
        rows = inputs.syndrome_rows(syndromes, checks, bit_packed_shots)
        rates = None if error_rate is None else inputs.rate_rows(error_rate, columns, len(rows))
        width = (columns + 7) // 8 if bit_packed_corrections else columns
        corrections = np.empty((len(rows), width), dtype=np.uint8)
        converged = np.empty(len(rows), dtype=np.uint8)
        self._decode_rows(
            rows, bit_packed_shots, corrections, bit_packed_corrections, converged, rates, threads
        )
        return (corrections, converged.view(bool)) if return_converged else corrections

    def _checked_shot(self, syndrome: Any, error_rate: Any) -> tuple[Bits, Rates | None]:
        bits = inputs.one_syndrome(syndrome, self._shape[0])
        return bits, None if error_rate is None else inputs.rate_rows(error_rate, self._shape[1])

    @abstractmethod
    def _decode_shot(self, bits: Bits, rates: Rates | None, counts: Counts | None) -> Bits:
        """Adds each stage's work to `counts`, if given."""

    @abstractmethod
    def _decode_rows(
        self,
        rows: Bits,
        packed_in: bool,
        corrections: Bits,
        packed_out: bool,
        converged: Bits,
        rates: Rates | None,
        threads: int,
    ) -> None:
        """Fills `corrections` and `converged`."""


def shape_of(decoder: MatrixDecoder) -> tuple[int, int]:
    return decoder._shape
