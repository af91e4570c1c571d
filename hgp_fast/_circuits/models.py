"""From a circuit, an error model or a file of either to independent faults."""

import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._files import read_file
from .._files.common import FormatError
from .._files.error_models import Faults, is_stim, read_faults, require_size
from .._files.text import decode_text
from .._inputs import Rates

SUFFIXES = (".stim", ".dem")
MAX_CIRCUIT_TARGETS = 1 << 25
_MAX_NESTING = 100
_TAG = r"(?:\[[^\]\n]*\])?"
_NOISE = re.compile(
    rf"^ *(?!DETECTOR|OBSERVABLE|QUBIT_|SHIFT_|detector|shift_)\w+{_TAG}\(([^),]*)\)(.*)", re.M
)


def is_model(value: Any) -> bool:
    return is_stim(value, "Circuit") or is_stim(value, "DetectorErrorModel")


def load_model(path: str | os.PathLike[str]) -> Any:
    """A stim.Circuit from a .stim file, or a stim.DetectorErrorModel from a .dem."""
    import stim

    kind = stim.DetectorErrorModel if Path(path).suffix.lower() == ".dem" else stim.Circuit
    try:
        text = decode_text(read_file(Path(path))) + "\n"  # stim's parser needs a last line end
        _require_shallow(text)
        return kind(text)
    except (FormatError, ValueError, IndexError) as error:
        raise ValueError(
            f"{path} is not a valid stim.{kind.__name__}: {_first_paragraph(error)}"
        ) from None


def faults_of(source: Any) -> Faults:
    if not is_model(source):
        raise TypeError(
            "expected a stim.Circuit or a stim.DetectorErrorModel, "
            f"got {type(source).__name__}; for a file, use stim's from_file"
        )
    return read_faults(_error_model_of(source) if is_stim(source, "Circuit") else source)


def require_observables(faults: Faults) -> Faults:
    if not faults.observables.shape[0]:
        raise ValueError(
            "the model has no observables, so there is nothing to predict; expected "
            "OBSERVABLE_INCLUDE in a circuit, or targets such as L0 in an error model"
        )
    return faults


def commonest_probability(source: Any) -> float:
    """The probability that most targets of noise have, as the text is written. 0 with none."""
    counts: Counter[float] = Counter()
    for rate, targets in _NOISE.findall(str(source)):
        if float(rate):
            counts[float(rate)] += targets.count(" ")
    return max(sorted(counts), key=counts.__getitem__, default=0.0)


def row_keys(rows: int, salt: int = 0) -> NDArray[np.uint64]:
    """Pseudo-random words, from SplitMix64. The XOR of some of them stands for that set."""
    x = (np.arange(1, rows + 1, dtype=np.uint64) + (salt << 32)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> 27) * np.uint64(0x94D049BB133111EB)
    return (x ^ x >> 31).astype(np.uint64, copy=False)


def column_keys(matrix: sp.csc_matrix, keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    running = np.zeros(matrix.nnz + 1, dtype=np.uint64)
    running[1:] = keys[matrix.indices]
    ends = np.bitwise_xor.accumulate(running, out=running)[matrix.indptr]
    return ends[:-1] ^ ends[1:]


def fault_keys(faults: Faults) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
    """For each fault, a word that stands for its detectors, and one for its observables."""
    detectors, observables = faults.detectors, faults.observables
    return (
        column_keys(detectors, row_keys(detectors.shape[0])),
        column_keys(observables, row_keys(observables.shape[0], salt=1)),
    )


def combined(rates: Rates, groups: NDArray[np.intp], count: int) -> Rates:
    """For each group, the probability that an odd number of its faults happen."""
    with np.errstate(divide="ignore"):
        exact = -np.expm1(np.bincount(groups, np.log1p(-2 * rates), count)) / 2
    # Rounded, so that no result depends on the last digit of a platform's logarithm.
    mantissas, exponents = np.frexp(exact)
    return np.ldexp(np.round(mantissas * 2**24), exponents - 24) + 0.0


def merged(faults: Faults) -> Faults:
    """One fault for each effect that can happen, in an order that the effects alone decide."""
    effects = np.bitwise_xor(*fault_keys(faults))
    unique, first, groups = np.unique(effects, return_index=True, return_inverse=True)
    rates = combined(faults.rates, groups, len(unique))
    kept = np.flatnonzero((unique != 0) & (rates > 0))
    # By first detector, which keeps faults that are near in time near in memory.
    detectors = faults.detectors
    kept = kept[np.argsort(first_rows(detectors)[first[kept]], kind="stable")]
    return Faults(detectors[:, first[kept]], faults.observables[:, first[kept]], rates[kept])


def first_rows(matrix: sp.csc_matrix) -> NDArray[np.intp]:
    """The first row of each column, or -1."""
    return np.where(np.diff(matrix.indptr), np.append(matrix.indices, -1)[matrix.indptr[:-1]], -1)


def _error_model_of(circuit: Any) -> Any:
    targets, repeats = 0, [1]
    for line in str(circuit).splitlines():
        line = line.lstrip()
        if line.startswith("REPEAT"):
            repeats.append(repeats[-1] * int(line.split()[-2]))
        elif line == "}":
            repeats.pop()
        targets += repeats[-1] * max(line.count(" "), 1)
    if targets > MAX_CIRCUIT_TARGETS:
        raise ValueError(
            f"the circuit is too large: it has {targets} targets with its repeats written out; "
            f"expected at most {MAX_CIRCUIT_TARGETS}"
        )
    require_size(circuit.num_observables, "observables")
    try:
        return circuit.detector_error_model(approximate_disjoint_errors=True)
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"stim finds no error model for the circuit: {_first_paragraph(error)}"
        ) from None


def _require_shallow(text: str) -> None:
    """stim parses blocks by recursion, which a deep enough file would crash."""
    depth = 0
    for brace in re.findall(r"#.*|\[[^\]\n]*\]|([{}])", text):
        depth += (brace == "{") - (brace == "}")
        if depth > _MAX_NESTING:
            raise ValueError(f"its blocks are nested more than {_MAX_NESTING} deep")


def _first_paragraph(error: Exception) -> str:
    return " ".join(str(error).split("\n\n")[0].split())[:300]
