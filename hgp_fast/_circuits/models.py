"""From a circuit, an error model or a file of either to independent faults."""

import os
import re
from pathlib import Path
from typing import Any

from .._core.features import require_together
from .._core.inputs import is_stim
from .._files import read_file
from .._files.common import FormatError
from .._files.text import decode_text
from .._model.faults import Faults
from .error_models import read_faults
from .limits import require_small

_MAX_NESTING = 100
# Comments and tags may hold any text. An open bracket ends with its line, so that this is linear.
_FREE_TEXT = re.compile(r"#.*|\[(?!-\d)[^\]\n]*\]?")
_ERROR_LINE = re.compile(
    r"^[ \t]*(error\([\d.e+-]+\)|detector|logical_observable).*[ \t][DL]\d", re.M | re.I
)
_CIRCUIT_LINE = re.compile(
    r"^[ \t]*(\w+(\([^)\n]*\))?[ \t]+rec\[-\d|(\w+_ERROR|DEPOLARIZE\d)\([^)\n]*\)[ \t]+\d)",
    re.M | re.I,
)


class NoErrorModelError(ValueError):
    pass


def is_model(value: Any) -> bool:
    return is_stim(value, "Circuit") or is_stim(value, "DetectorErrorModel")


def has_loss(source: Any) -> bool:
    return is_stim(source, "Circuit") and "I_ERROR[loss]" in str(source)


def load_model(path: str | os.PathLike[str]) -> Any:
    """A stim.Circuit or a stim.DetectorErrorModel, by the contents of the file."""
    import stim

    kind = stim.DetectorErrorModel if Path(path).suffix.lower() == ".dem" else stim.Circuit
    try:
        text = decode_text(read_file(Path(path))) + "\n"  # stim's parser needs a last line end
        kind = getattr(stim, _kind_of(text) or kind.__name__)
        _require_shallow(text)
        return kind(text)
    except (FormatError, ValueError, IndexError) as error:
        raise ValueError(
            f"{path} is not a valid stim.{kind.__name__}: {_first_paragraph(error)}"
        ) from None


def is_model_file(path: str | os.PathLike[str]) -> bool:
    if {".stim", ".dem"} & set(Path(str(path).lower().removesuffix(".gz")).suffixes[-1:]):
        return True
    try:
        # A pipe can be read only once, so it is left to the readers of matrices.
        return Path(path).is_file() and bool(_kind_of(decode_text(read_file(Path(path)))))
    except (FormatError, OSError):
        return False


def _kind_of(text: str) -> str | None:
    """By an instruction that no matrix file has."""
    text = _FREE_TEXT.sub("", text)
    if _ERROR_LINE.search(text):
        return "DetectorErrorModel"
    return "Circuit" if _CIRCUIT_LINE.search(text) else None


def faults_of(source: Any) -> Faults:
    return read_faults(error_model_of(source))


def require_model(source: Any) -> Any:
    if not is_model(source):
        raise TypeError(
            "expected a stim.Circuit or a stim.DetectorErrorModel, "
            f"got {type(source).__name__}; for a file, use stim's from_file"
        )
    return source


def error_model_of(source: Any) -> Any:
    if not is_stim(require_model(source), "Circuit"):
        return source
    require_together(loss=has_loss(source), distance=True)
    require_small(source)
    return stims_model(source)


def stims_model(source: Any) -> Any:
    try:
        return source.detector_error_model(approximate_disjoint_errors=True)
    except (ValueError, IndexError) as error:
        raise NoErrorModelError(
            f"stim finds no error model for the circuit: {_first_paragraph(error)}"
        ) from None


def require_observables(faults: Faults) -> Faults:
    if not faults.observables.shape[0]:
        raise ValueError(
            "the model has no observables, so there is nothing to predict; expected "
            "OBSERVABLE_INCLUDE in a circuit, or targets such as L0 in an error model"
        )
    return faults


def has_exclusive_cases(source: Any) -> bool:
    """Whether its error model only approximates it, so that it must not be sampled from there."""
    if not (is_stim(source, "Circuit") and re.search("HERALDED_|PAULI_CHANNEL|ELSE_", str(source))):
        return False
    require_small(source)
    try:
        source.detector_error_model()
    except (ValueError, IndexError):
        return True
    return False


def _require_shallow(text: str) -> None:
    """stim parses blocks by recursion, which a deep enough file would crash."""
    depth = 0
    for brace in re.findall("[{}]", _FREE_TEXT.sub("", text)):
        depth += (brace == "{") - (brace == "}")
        if depth > _MAX_NESTING:
            raise ValueError(f"its blocks are nested more than {_MAX_NESTING} deep")


def _first_paragraph(error: Exception) -> str:
    return " ".join(str(error).split("\n\n")[0].split())[:300]
