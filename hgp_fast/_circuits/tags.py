"""Noise and gates that other tools hide in tags, which stim does not act on."""

import re
import warnings
from typing import Any

from .._core.inputs import is_stim
from .scaling import is_loss
from .text import Instruction, parsed

_TAGGED_LINE = re.compile(r"^ *\w+\[.*", re.M)
_LOSS = re.compile("loss(?!less)|lost|leak", re.I)
_LOSS_ALONE = re.compile(r"\[\W*(atom\W?_?)?loss\W*\]", re.I)
# As QuEra's bloqade and tsim write them: S[T], I[R_X(theta=0.3*pi)] and I[U3(...)].
_OTHER_GATE = re.compile(
    r"\[\s*((T|T_DAG|TPP|CCX|CCZ)\s*[\]:]|(R_?[XYZ]+|R_PAULI|U[123]?)\s*\(|\w+\(.*=)"
)
_MOST_NAMED = 5


def warn_of_tags(source: Any) -> None:
    if not is_stim(source, "Circuit"):
        return
    found: dict[str, dict[str, None]] = {}
    for line in _TAGGED_LINE.findall(str(source)):
        if not line.lstrip().startswith("DETECTOR") and (step := parsed(line)):
            found.setdefault(_what_is_missed(step), {})[step.name + step.tag] = None
    found.pop("", None)
    for missed, names in found.items():
        listed = ", ".join([*names][:_MOST_NAMED]) + " and more" * (len(names) > _MOST_NAMED)
        warnings.warn(f"the circuit has {listed}: {missed}", stacklevel=3)


def _what_is_missed(step: Instruction) -> str:
    """Nothing if the tag is honoured or harmless."""
    import stim

    gate, is_idle = stim.gate_data(step.name), bool(step.numbers) and not any(step.numbers)
    if is_loss(step) or (step.name, step.tag) == ("HERALDED_ERASE", "[loss_check]"):
        return ""
    if gate.is_unitary and _OTHER_GATE.match(step.tag):
        return "we take only Clifford gates, so each runs as the gate before its tag"
    if step.name in ("I_ERROR", "II_ERROR"):
        is_missed = not is_idle
    elif step.name.startswith("HERALDED"):
        is_missed = bool(_LOSS.search(step.tag)) and (is_idle or "check" in step.tag.lower())
    elif gate.is_unitary or gate.is_reset or gate.produces_measurements:
        is_missed = bool(_LOSS.search(step.tag))
    else:
        is_missed = gate.is_noisy_gate and bool(_LOSS_ALONE.fullmatch(step.tag))
    return is_missed * (
        "what the tag stands for is left out, so rates may be wrong; we take only "
        "I_ERROR[loss](p) and HERALDED_ERASE[loss_check](0), spelled just so"
    )
