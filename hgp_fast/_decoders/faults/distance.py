"""An upper bound on the distance of a circuit or a code."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._circuits.capacity import pauli_circuit
from ..._circuits.channels import first_possible, without_herald_records
from ..._circuits.error_models import as_error_model
from ..._circuits.models import faults_of, require_observables
from ..._circuits.tags import warn_of_tags
from ..._codes.css import CssCode
from ..._core.inputs import whole_number
from ..._model.faults import merged
from .logicals import light_logicals


def lightest_logical(circuit: Any, *, effort: int = 1, seed: int = 0) -> Any:
    """The fewest faults that a search finds to flip an observable and fire no detector.

    Their number is an upper bound on the circuit's distance. A lighter set may exist. An erasure
    is one fault, and its herald is left out. Cases that exclude each other are not used together.

    Args:
        circuit: A `stim.Circuit` or a `stim.DetectorErrorModel`. Or a `CssCode`, for its own
            distance: then the faults are X and Z errors, and the detectors its X and Z checks.
        effort: The search takes about so many times as long.
        seed: Chooses its random steps.

    Returns:
        A `stim.DetectorErrorModel` with an `error(1)` for each fault.

    Raises:
        ValueError: No set of faults does that.

    >>> import hgp_fast as hf
    >>> code = hf.HgpCode([[1, 1, 0], [0, 1, 1]])
    >>> len(hf.lightest_logical(hf.memory_circuit(code, rounds=3, error_rate=1e-3)))
    3
    """
    effort, seed = whole_number(effort, "effort", 1, 1 << 16), whole_number(seed, "seed", 0)
    if isinstance(circuit, CssCode):
        each_type = (pauli_circuit(circuit, rates) for rates in ([0.01, 0, 0], [0, 0, 0.01]))
        return min(
            (lightest_logical(each, effort=effort, seed=seed) for each in each_type), key=len
        )
    warn_of_tags(circuit)
    given = require_observables(faults_of(without_herald_records(circuit)))
    faults = merged(replace(given, rates=np.minimum(given.rates, 0.5)))
    certain = replace(faults, rates=np.ones(len(faults.rates)))
    found = (as_error_model(certain[each], False) for each in light_logicals(faults, effort, seed))
    lightest = first_possible(circuit, found)
    if lightest is None:
        raise ValueError(
            "no set of faults was found to flip an observable and fire no detector, so there is no "
            "distance; expected a circuit with noise that can make it fail"
        )
    return lightest
