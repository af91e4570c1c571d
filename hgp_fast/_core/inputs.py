"""Checks on what callers pass in. Nothing past this boundary checks again or changes its input."""

import numbers
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

Bits = NDArray[np.uint8]
Rates = NDArray[np.float64]
Matrix: TypeAlias = ArrayLike | sp.spmatrix | sp.sparray


class Words(NamedTuple):
    """What messages call one shot, several, a bit of one, and the method for batches."""

    one: str = "syndrome"
    many: str = "syndromes"
    bit: str = "check"
    batch: str = "decode_batch"


SYNDROMES = Words()
EVENTS = Words("events", "events", "detector", "predict_batch")


def is_stim(value: Any, class_name: str) -> bool:
    """Without importing stim, which most callers never need."""
    return any(
        kind.__name__ == class_name and kind.__module__.split(".")[0] == "stim"
        for kind in type(value).__mro__
    )


def whole_number(value: Any, name: str, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < least or (most is not None and int(value) > most):
        expected = f"at least {least}" if most is None else f"between {least} and {most}"
        raise ValueError(f"{name} must be {expected}, got {value}")
    return int(value)


def real_number(value: Any, name: str, least: float, most: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not least <= as_float(value) <= most:  # NaN fails both comparisons.
        expected = f"at least {least:g}" if most == np.inf else f"between {least:g} and {most:g}"
        raise ValueError(f"{name} must be {expected}, got {as_float(value):g}")
    return as_float(value) + 0.0


def as_float(value: Any) -> float:
    """An integer of any size, too."""
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def true_or_false(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def numeric_array(values: Any, name: str) -> NDArray[Any]:
    """A plain ndarray of bool, integers or floats; a view of `values` where possible."""
    if type(values) is np.ndarray and values.dtype.kind in "buif":
        return values  # at once, since the checks below would show in a single call
    if sp.issparse(values):
        values = values.toarray()
    elif type(values) is int and abs(values) >> 63:
        values = as_float(values)
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; expected a value in every place")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array, but its rows differ") from error
    if array.dtype.kind not in "buif":
        raise TypeError(
            f"{name} must hold bool, integers or floats, "
            f"got {type(values).__name__} with dtype {array.dtype}"
        )
    return array


def require_binary(array: NDArray[Any], name: str) -> None:
    if array.dtype.kind == "b" or array.size == 0:
        return
    if (
        array.dtype.kind != "f"
        and array.max() <= 1
        and (array.dtype.kind == "u" or array.min() >= 0)
    ):
        return
    wrong = (array != 0) & (array != 1)
    if wrong.any():
        place = np.unravel_index(np.argmax(wrong), array.shape)
        raise ValueError(
            f"{name} must hold only 0 and 1, got {array[place]} at index {list(map(int, place))}"
        )


def binary_matrix(matrix: Any, name: str) -> sp.csr_matrix:
    """A fresh CSR copy of uint8 with sorted indices and no stored zeros."""
    source = matrix if sp.issparse(matrix) else numeric_array(matrix, name)
    if source.ndim != 2:
        raise ValueError(f"{name} must be a matrix with 2 dimensions, got shape {source.shape}")
    if isinstance(source, np.ndarray):
        require_binary(source, name)
        return sp.csr_matrix(source != 0, dtype=np.uint8)
    entries = sp.coo_matrix(source, copy=True)
    values = numeric_array(entries.data, name)
    # Repeated entries add up, and must not wrap around to 0 or 1 in a narrow type.
    entries.data = values if values.dtype.kind == "b" else values.astype(np.float64)
    summed = entries.tocsr()
    summed.eliminate_zeros()
    if (summed.data != 1).any():
        entries = summed.tocoo()
        at = np.argmax(entries.data != 1)
        raise ValueError(
            f"{name} must hold only 0 and 1, got {entries.data[at]:g} "
            f"at index [{entries.row[at]}, {entries.col[at]}]"
        )
    summed.sort_indices()
    return summed.astype(np.uint8)


def same_matrix(a: sp.csr_matrix, b: sp.csr_matrix) -> bool:
    return a.shape == b.shape and (a != b).nnz == 0


def one_syndrome(values: Any, length: int, words: Words = SYNDROMES) -> Bits:
    array = numeric_array(values, words.one)
    if array.ndim > 1 and sp.issparse(values) and 1 in array.shape:
        array = array.ravel()
    if array.shape != (length,):
        hint = f"; {words.batch} takes several" if array.ndim == 2 else ""
        raise ValueError(
            f"{words.one} must have shape ({length},), one bit for each {words.bit}, "
            f"got {array.shape}{hint}"
        )
    require_binary(array, words.one)
    return np.ascontiguousarray(array, dtype=np.uint8)


def syndrome_rows(values: Any, length: int, packed: bool, words: Words = SYNDROMES) -> Bits:
    array = numeric_array(values, words.many)
    width = (length + 7) // 8 if packed else length
    if array.shape == (0,):
        return np.zeros((0, width), dtype=np.uint8)
    if array.ndim != 2 or array.shape[1] != width:
        bit = words.bit
        layout = f"{length} {bit}s packed in bytes" if packed else f"one bit for each {bit}"
        raise ValueError(
            f"{words.many} must have shape (shots, {width}), {layout}, got {array.shape}"
        )
    if packed:
        _require_packed(array, length, words)
    else:
        require_binary(array, words.many)
    return np.ascontiguousarray(array, dtype=np.uint8)


def _require_packed(rows: NDArray[Any], length: int, words: Words) -> None:
    if rows.size == 0:
        return
    if rows.dtype != np.uint8 and not (
        rows.dtype.kind in "ui" and 0 <= rows.min() <= rows.max() <= 255
    ):
        raise ValueError(f"packed {words.many} must be bytes, 0 to 255, got dtype {rows.dtype}")
    if (row := first_row_with_padding(rows, length)) is not None:
        raise ValueError(
            f"row {row} of {words.many} has a bit set past its {length} {words.bit}s; "
            "expected zero padding and little bit order"
        )


def first_row_with_padding(rows: NDArray[Any], length: int) -> int | None:
    """The first packed row that has a one past its `length` bits."""
    if length % 8 and (padded := np.flatnonzero(rows[:, -1] >> length % 8)).size:
        return int(padded[0])
    return None


def probabilities(values: Any, name: str = "error_rate", most: float = 0.5) -> Rates:
    array = numeric_array(values, name)
    if array.dtype.kind == "b":
        raise TypeError(f"{name} must hold numbers from 0 to {most}, got bool")
    # NaN fails both comparisons.
    if array.size and not (array.min() >= 0 and array.max() <= most):
        wrong = array[~((array >= 0) & (array <= most))].flat[0]
        raise ValueError(f"{name} must be between 0 and {most}, got {wrong}")
    return array.astype(np.float64, copy=False)


def one_probability(value: Any, name: str = "error_rate") -> float:
    rate = probabilities(value, name)
    if rate.ndim:
        raise ValueError(f"{name} must be one number, got shape {rate.shape}")
    return float(rate) + 0.0  # -0.0 becomes 0.0


def rate_rows(values: Any, qubits: int, shots: int | None = None) -> Rates:
    """Error rates as (1 or shots) rows of (1 or qubits) entries."""
    rates = probabilities(values)
    shapes = [(), (qubits,)] + ([] if shots is None else [(shots, qubits), (shots, 1)])
    if rates.shape not in shapes:
        expected = " or ".join(map(str, shapes[1:]))
        raise ValueError(
            f"error_rate must be one number or have shape {expected}, got {rates.shape}"
        )
    return np.require(np.atleast_2d(rates), requirements=["C", "A"])
