"""The circuit of a code under independent errors with perfect syndromes."""

from typing import Any

from .._codes.hgp import HgpCode, require_code
from .._core.inputs import one_probability
from .memory import observable_lines, readouts, records_text

# Marks the errors of these circuits, which spares a guess on codes of distance 2 or less.
_DATA_TAG = "data"


def code_capacity_circuit(code: HgpCode, *, error_rate: float, error_type: str = "Z") -> Any:
    """A `stim.Circuit` of independent errors, a detector for each check, and all logicals."""
    import stim

    product = require_code(code)._product(error_type)
    basis = "X" if error_type == "Z" else "Z"
    qubits = " ".join(map(str, range(code.n)))
    lines = [
        f"R{basis} {qubits}",
        f"{error_type}_ERROR[{_DATA_TAG}]({one_probability(error_rate)!r}) {qubits}",
        f"M{basis} {qubits}",
    ]
    for check, records in enumerate(readouts(product.check_matrix())):
        lines.append(f"DETECTOR{divmod(check, product.grid_shape[1])} {records_text(records)}")
    return stim.Circuit("\n".join(lines + observable_lines(product.logical_checks())))


def has_only_data_errors(dem: Any) -> bool:
    """Whether it is the model of such a circuit."""
    errors = (each for each in dem if each.type in ("error", "repeat"))
    return all(each.type == "error" and each.tag == _DATA_TAG for each in errors)
