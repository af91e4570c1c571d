"""The probabilities of X, Y and Z on each qubit, and their costs for the kernels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Rates, numeric_array
from ..._kernels.common.base import CERTAIN_COST, LARGEST_COST, TYPICAL_COST


def pauli_rates(values: Any, qubits: int) -> Rates:
    """Rows of px, py and pz, each with one entry or with one for each qubit."""
    triple = isinstance(values, tuple | list) and len(values) == 3
    if triple:
        parts = [numeric_array(part, "error_rate") for part in values]
        if all(part.shape in ((), (qubits,)) for part in parts):
            values = np.broadcast_arrays(*parts)
    rates = numeric_array(values, "error_rate")
    if rates.dtype.kind == "b":
        raise TypeError("error_rate must hold probabilities, got bool")
    if qubits == 3 and rates.ndim and not isinstance(values, tuple):
        raise ValueError("on three qubits error_rate is ambiguous; expected a tuple (px, py, pz)")
    if rates.shape in ((3,), (3, qubits)):
        rates = rates.reshape(3, -1)
    elif rates.shape == (qubits, 3):
        rates = rates.T
    elif rates.shape in ((), (qubits,)):
        rates = np.tile(rates / 3, (3, 1))
    else:
        raise ValueError(
            "error_rate must be a depolarizing rate or (px, py, pz), for all qubits or for each: "
            f"shape (), (3,), ({qubits},), (3, {qubits}) or ({qubits}, 3); got {rates.shape}"
        )
    rates = rates.astype(np.float64, order="C")
    x, y, z = rates
    # NaN fails every comparison.
    wrong = ~((rates >= 0).all(axis=0) & (np.maximum(x, z) + y <= 0.5 + 1e-12))
    if wrong.any():
        raise ValueError(
            "error_rate must not be negative, and px + py and pz + py must each be at most 0.5 "
            f"(a depolarizing rate of 0.75); got (px, py, pz) = {rates[:, wrong][:, 0].tolist()}"
        )
    return rates


def marginal(rates: Rates, error_type: str) -> Rates:
    return np.minimum(rates["XYZ".index(error_type)] + rates[1], 0.5)


def cost_rows(rates: Rates, error_type: str) -> NDArray[np.uint8]:
    """The four rows of `Cost` in _kernels/product/pauli.pxi. Both types get the same unit."""
    own, both, other = rates if error_type == "X" else rates[::-1]
    plain = np.stack([marginal(rates, each) for each in "XZ"])
    ratios = _log_ratio(1 - plain, plain)
    weight = (plain * ratios**2).sum()
    unit = TYPICAL_COST * (plain * ratios).sum() / weight if weight else 1
    nats = _log_ratio(1 - rates.sum(axis=0), np.stack([own, other, both]))
    nats = np.vstack([nats, ratios[int(error_type == "Z")]])
    costs = np.clip(np.round(unit * nats), 0, int(LARGEST_COST))
    costs[:3][np.stack([own, other, both]) == 0] = LARGEST_COST
    costs[3, own + both == 0] = CERTAIN_COST
    return costs.astype(np.uint8)


def _log_ratio(above: Rates, below: Rates) -> Rates:
    # Rounded, so that no result depends on the last digit of a platform's logarithm.
    return np.log(np.maximum(above, 1e-12) / np.maximum(below, 1e-12)).round(4)
