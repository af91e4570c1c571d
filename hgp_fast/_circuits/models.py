"""From a circuit, an error model or a file of either to independent faults."""

import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

from .._core.inputs import is_stim
from .._faults.model import Faults
from .._files import read_file
from .._files.common import FormatError
from .._files.text import decode_text
from .error_models import read_faults, require_size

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
