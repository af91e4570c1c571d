"""Channels whose cases exclude each other. An error model can only take them as independent."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.inputs import is_stim
from .limits import require_small
from .models import has_exclusive_cases
from .text import Instruction, rewritten

_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
# [P, Q] in stim's order of the 15 Paulis on two qubits: whether they anticommute.
_ANTICOMMUTE = (np.kron(_SIGNS, _SIGNS) < 0)[1:, 1:]


def with_independent_cases(source: Any) -> Any:
    """The same noise, with each `PAULI_CHANNEL_2` that is a sum of independent faults as such."""
    if not has_exclusive_cases(source):
        return source
    independent = rewritten(source, _independent_cases)
    return source if has_exclusive_cases(independent) else independent


def _independent_cases(step: Instruction) -> list[Instruction] | None:
    if step.name != "PAULI_CHANNEL_2":
        return None
    if len(set(step.numbers)) == 1 and 15 * step.numbers[0] <= 15 / 16:
        return [step._replace(name="DEPOLARIZE2", numbers=[15 * step.numbers[0]])]
    # What measuring each Pauli would see decides the Poisson mean of each fault.
    seen = _ANTICOMMUTE @ np.array(step.numbers)
    if seen.max() >= 0.5:
        return None
    means = np.linalg.solve(_ANTICOMMUTE, -np.log1p(-2 * seen) / 2)
    if means.min() < -1e-9 * means.max():
        return None
    rates = np.diag(-np.expm1(-2 * means) / 2 * (means > 1e-9 * means.max()))
    return [step._replace(numbers=each.tolist()) for each in rates if each.any()]


def without_herald_records(source: Any) -> Any:
    """Its heralded channels apply the same Paulis, but their records stay 0."""
    if not is_stim(source, "Circuit") or "HERALDED_" not in str(source):
        return source
    require_small(source)

    def silent(step: Instruction) -> list[Instruction] | None:
        if not step.name.startswith("HERALDED_"):
            return None
        rates = step.numbers[1:] or [step.numbers[0] / 4] * 3
        records = Instruction("MPAD", "", [], " ".join("0" for _ in step.targets.split()))
        return [Instruction("PAULI_CHANNEL_1", "", rates, step.targets.replace("!", "")), records]

    return rewritten(source, silent)


def first_possible(source: Any, error_sets: Iterable[Any]) -> Any:
    """The first of these error models whose errors can all happen in one shot, or None."""
    source = without_herald_records(source)
    if not has_exclusive_cases(source):
        return next(iter(error_sets), None)
    from scipy.sparse.csgraph import maximum_bipartite_matching  # slow to import

    circuit = source.flattened()
    for errors in error_sets:
        explained = circuit.explain_detector_error_model_errors(dem_filter=errors)
        pairs = [
            (index, *_channel_at(circuit, place))
            for index, error in enumerate(explained)
            for place in error.circuit_error_locations
        ]
        faults, channels = np.hsplit(np.array(pairs), [1])
        channels = np.unique(channels, axis=0, return_inverse=True)[1]
        graph = sp.csr_matrix((np.ones(len(pairs)), (faults.ravel(), channels.ravel())))
        if (maximum_bipartite_matching(graph, "column") >= 0).all():
            return errors
    return None


def _channel_at(circuit: Any, place: Any) -> tuple[int, int]:
    """Its first instruction and target."""
    offset = place.stack_frames[0].instruction_offset
    while circuit[offset].name == "ELSE_CORRELATED_ERROR":
        offset -= 1
    return offset, place.instruction_targets.target_range_start
