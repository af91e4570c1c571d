"""The order of the gates in a round, and the steps that they take."""

from collections.abc import Sequence
from typing import Any

from ..._codes.css import CssCode
from ..._codes.hgp import HgpCode
from ..noise import NoiseModel
from .fixed import product_layers, sequential_layers
from .given import checked_layers
from .staggered import staggered_timetable
from .timetable import Timetable, cheapest, in_step

NAMES = "staggered", "sequential"
Schedule = str | Sequence[Sequence[Sequence[Any]]] | Timetable | None


def timetable_of(code: CssCode, schedule: Any, noise: NoiseModel) -> Timetable:
    if isinstance(schedule, Timetable):
        return schedule
    is_name, is_product = isinstance(schedule, str), isinstance(code, HgpCode)
    if is_name and schedule not in NAMES:
        raise ValueError(
            f"schedule must be 'staggered', 'sequential' or a list of layers, got {schedule!r}"
        )
    has_gate_noise = "two_qubit" in noise.factors
    if schedule is None and isinstance(code, HgpCode):
        return in_step(code, product_layers(code), None)
    if (is_name and schedule == "sequential") or (schedule is None and not has_gate_noise):
        return in_step(code, sequential_layers(code), "sequential" if is_product else None)
    if not has_gate_noise:
        raise ValueError(
            f"{noise.name} noise has no noise on gates, and one step in which all ancillas are "
            'reset; expected no schedule with it, or "sequential"'
        )
    if not (is_name or schedule is None):
        return cheapest(code, checked_layers(code, schedule), noise, "layers")
    if code.hx.nnz and code.hz.nnz:
        return staggered_timetable(code, noise)
    return cheapest(code, sequential_layers(code), noise, "staggered")
