"""The cases of heralded channels as independent sites, so that their noise can be thinned.

Of the cases of one channel that have fired, only the first counts. Each has the mean that gives it
its probability under that rule, as in a chain of ELSE_CORRELATED_ERROR.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._circuits.channels import without_herald_records
from .._circuits.models import faults_of, has_exclusive_cases
from .._model.components import KeyTable
from .._model.faults import Faults, fault_keys, first_rows
from .experiments.base import Firings, poisson_means

_NOT_THINNED = "so its noise cannot be thinned exactly; expected {}, or else use simulate"


class HeraldedSites:
    """`faults` are the circuit's, merged."""

    def __init__(self, circuit: Any, faults: Faults) -> None:
        if has_exclusive_cases(without_herald_records(circuit)):
            raise ValueError(
                "the circuit has cases that exclude each other, as in PAULI_CHANNEL_2 or "
                "ELSE_CORRELATED_ERROR, " + _NOT_THINNED.format("independent faults and erasures")
            )
        self._channels = _channels_of(circuit, faults)
        cases = np.flatnonzero(self._channels >= 0)
        cases = cases[np.argsort(self._channels[cases], kind="stable")]
        channels, rates = self._channels[cases], faults.rates[cases]
        earlier = np.cumsum(rates) - rates
        earlier -= earlier[np.searchsorted(channels, channels)]
        self.means = poisson_means(faults.rates)
        self.means[cases] = -np.log1p(-np.minimum(rates / (1 - earlier), 1 - 1e-9))

    def counted(self, firings: Firings) -> Firings:
        """Without the cases that an earlier one overrules."""
        starts, sites = firings
        cases = np.flatnonzero(self._channels[sites] >= 0)
        shots = np.searchsorted(starts, cases, "right")
        places = shots * len(self._channels) + self._channels[sites[cases]]
        order = np.lexsort((sites[cases], places))
        stays = np.ones(len(sites), dtype=bool)
        stays[cases[order[1:][np.diff(places[order]) == 0]]] = False
        return Firings(np.append(0, np.cumsum(stays))[starts], sites[stays])


def _channels_of(circuit: Any, faults: Faults) -> NDArray[np.intp]:
    """For each fault, the channel that it is a case of, or -1. Each gets a detector to find out."""
    marked, done = circuit.flattened(), 0
    records: list[int] = []
    for step in marked:
        if step.name.startswith("HERALDED_"):
            records += range(done, done + step.num_measurements)
        done += step.num_measurements
    marked.append_from_stim_program_text("\n".join(f"DETECTOR rec[{at - done}]" for at in records))
    cases, height = faults_of(marked), circuit.num_detectors
    channels = first_rows(cases.detectors[height:])
    effects = np.bitwise_xor(
        *fault_keys(Faults(cases.detectors[:height], cases.observables, cases.rates))
    )
    places = KeyTable(np.bitwise_xor(*fault_keys(faults))).places(effects)
    own = places[channels >= 0]
    shares_a_fault = np.bincount(places + 1)[own + 1] > 1
    if (own < 0).any() or shares_a_fault.any() or (cases.rates[channels >= 0] > 0.5).any():
        raise ValueError(
            "some herald of the circuit is in no detector, or is likelier than not, "
            + _NOT_THINNED.format("a detector for each rare herald")
        )
    found = np.full(len(faults.rates), -1)
    found[own] = np.unique(channels[channels >= 0], return_inverse=True)[1]
    return found
