"""Circuits of a code with perfect syndromes (code capacity)."""

from typing import Any

from .._codes.css import CssCode, require_css
from .._codes.hgp import HgpCode
from .._core.inputs import one_probability
from .memory import observable_lines, records_text

# Marks the errors of these circuits, which spares a guess on codes of distance 2 or less.
_DATA_TAG = "data"


def code_capacity_circuit(code: CssCode, *, error_rate: float, error_type: str = "Z") -> Any:
    """A `stim.Circuit` of independent errors, a detector for each check, and all logicals.

    >>> import hgp_fast as hf
    >>> from hgp_fast.sinter import code_capacity_circuit
    >>> circuit = code_capacity_circuit(hf.bundled_code("peg34_900"), error_rate=0.01)
    >>> circuit.num_detectors, circuit.num_observables
    (432, 36)
    """
    import stim

    checks, logicals = require_css(code)._seeing(error_type)
    width = (
        code._product(error_type).grid_shape[1] if isinstance(code, HgpCode) else checks.shape[0]
    )
    basis = "X" if error_type == "Z" else "Z"
    qubits = " ".join(map(str, range(code.n)))
    lines = [
        f"R{basis} {qubits}",
        f"{error_type}_ERROR[{_DATA_TAG}]({one_probability(error_rate)!r}) {qubits}",
        f"M{basis} {qubits}",
    ]
    for check, qubits in enumerate(checks.tolil().rows):
        records = [qubit - code.n for qubit in qubits]
        lines.append(f"DETECTOR{divmod(check, width)} {records_text(records)}")
    return stim.Circuit("\n".join(lines + observable_lines(logicals, range(-code.n, 0))))


def pauli_circuit(code: CssCode, rates: list[float], erasure_rate: float = 0.0) -> Any:
    """X, Y and Z errors at these rates, and erasures, between two perfect readouts."""
    import stim

    def products(x_rows: Any, z_rows: Any, joint: str) -> list[str]:
        rows = [("X", row) for row in x_rows.tolil().rows]
        rows += [("Z", row) for row in z_rows.tolil().rows]
        return [joint.join(f"{kind}{qubit}" for qubit in row) for kind, row in rows if row]

    checks, logicals = products(code.hx, code.hz, "*"), products(code.lx, code.lz, " ")
    readout = [f"OBSERVABLE_INCLUDE({index}) {each}" for index, each in enumerate(logicals)]
    readout.append("MPP " + " ".join(checks))
    qubits, heralds = " ".join(map(str, range(code.n))), code.n * bool(erasure_rate)
    noise = [f"PAULI_CHANNEL_1({', '.join(map(repr, rates))}) {qubits}"]
    noise += [f"HERALDED_ERASE({erasure_rate!r}) {qubits}"] * bool(heralds)
    noise += [f"DETECTOR[herald] rec[{back}]" for back in range(-heralds, 0)]
    detectors = [
        f"DETECTOR rec[{back}] rec[{back - len(checks) - heralds}]"
        for back in range(-len(checks), 0)
    ]
    return stim.Circuit("\n".join(readout + noise + readout + detectors))


def has_only_data_errors(dem: Any) -> bool:
    """Whether it is the model of such a circuit."""
    errors = (each for each in dem if each.type in ("error", "repeat"))
    return all(each.type == "error" and each.tag == _DATA_TAG for each in errors)
