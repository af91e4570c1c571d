"""Layers of gates in time: when each qubit is reset and measured, and how far rounds overlap."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._codes.css import CssCode
from ..noise import NoiseModel

Indices = NDArray[np.intp]
Times = NDArray[np.int32]  # of gates
Layer = NDArray[np.intp]  # control, target, control, target and so on


class Gates(NamedTuple):
    """The CNOTs of a round. Qubits are numbered data first, then X ancillas, then Z ancillas."""

    ancillas: Indices
    qubits: Indices
    is_z: Indices

    def in_layers(self, times: NDArray[np.integer]) -> list[Layer]:
        pairs = np.stack([self.ancillas, self.qubits], axis=1)
        pairs[self.is_z == 1] = pairs[self.is_z == 1, ::-1]
        order = np.argsort(times, kind="stable")
        stops = np.cumsum(np.bincount(times - times.min())) if len(times) else np.zeros(0, int)
        return [each.ravel() for each in np.split(pairs[order], stops)[:-1]]


def gates_of(code: CssCode) -> Gates:
    """By check, and then by qubit."""
    (x_checks, x_qubits), (z_checks, z_qubits) = code.hx.nonzero(), code.hz.nonzero()
    ancillas = code.n + np.concatenate([x_checks, code.hx.shape[0] + z_checks]).astype(np.intp)
    qubits = np.concatenate([x_qubits, z_qubits]).astype(np.intp)
    order = np.lexsort((qubits, ancillas))
    return Gates(ancillas[order], qubits[order], np.repeat([0, 1], [len(x_checks), len(z_checks)]))


def meeting_gates(gates: Gates) -> tuple[Indices, Indices]:
    """Every pair of an X gate and a Z gate on one qubit."""
    shape = len(gates.qubits), gates.qubits.max(initial=0) + 1
    of_x, of_z = (
        sp.csr_matrix((np.ones(len(own)), (own, gates.qubits[own])), shape)
        for own in (np.flatnonzero(gates.is_z == 0), np.flatnonzero(gates.is_z))
    )
    x, z = (of_x @ of_z.T).nonzero()
    return x, z


def ancillas_of(code: CssCode) -> dict[str, Indices]:
    x_checks, z_checks = code.hx.shape[0], code.hz.shape[0]
    return {"X": code.n + np.arange(x_checks), "Z": code.n + x_checks + np.arange(z_checks)}


@dataclass(frozen=True, eq=False)
class Timetable:
    """Layer i is step i + 1 of its round, and the next round starts `period` steps later.

    An ancilla is reset at its start and measured at its end. So is a data qubit, in the first and
    in the last round. No round lasts more than two periods.
    """

    layers: list[Layer]
    data: int  # how many qubits
    period: int
    starts: Indices
    ends: Indices
    name: str | None = None  # none for the schedule that rows without one have

    @cached_property
    def identity(self) -> str | None:
        """For results files."""
        digest = hashlib.sha256()
        for part in (*self.layers, self.starts, self.ends, np.array([self.period])):
            digest.update(np.append(len(part), part).astype("<i8").tobytes())
        return self.name and f"{self.name}-{digest.hexdigest()[:16]}"

    @cached_property
    def _counts(self) -> tuple[Indices, Indices, Indices]:
        """For each step of a period, the qubits in use, those in gates, and those that are reset
        or measured."""
        starts, ends, period = self.starts[self.data :], self.ends[self.data :], self.period
        begun, ended = (np.bincount(each, minlength=2 * period + 1) for each in (starts, ends))
        in_use = np.cumsum(begun - ended) + ended
        in_gates = np.zeros(2 * period + 1, dtype=np.intp)
        in_gates[1 : 1 + len(self.layers)] = [len(each) for each in self.layers]
        a, b, c = (each[:period] + each[period:-1] for each in (in_use, in_gates, begun + ended))
        return self.data + a, b, c

    @property
    def idle_share(self) -> float:
        """Of the steps of all qubits in use, those in which they rest."""
        in_use, in_gates, collapsed = (int(each.sum()) for each in self._counts)
        return 1 - (in_gates + collapsed) / in_use

    def cost(self, noise: NoiseModel) -> tuple[float, int, float]:
        """What decides between timetables: first the faults of a round that are not the same in
        all, over p."""
        in_use, in_gates, collapsed = self._counts
        resting, waits = in_use - in_gates - collapsed, collapsed > 0
        counts = resting[~waits], resting[waits], (in_use - collapsed)[waits]
        idle, wait, beside = (
            noise.factors.get(place, 0) * int(each.sum())
            for place, each in zip(("idle", "wait", "beside"), counts, strict=True)
        )
        return idle + wait + beside, self.period, self.idle_share


def in_step(code: CssCode, layers: list[Layer], name: str | None) -> Timetable:
    """All ancillas are reset together, and measured together. The data has steps of its own."""
    is_data = np.arange(code.n + code.hx.shape[0] + code.hz.shape[0]) < code.n
    starts, ends = 0 - is_data, len(layers) + 1 + is_data
    return Timetable(layers, code.n, len(layers) + 2, starts, ends, name)


def cheapest(code: CssCode, layers: list[Layer], noise: NoiseModel, name: str) -> Timetable:
    """Of the timetables that keep the order of the gates on every qubit, the least noisy.

    Resets and measurements come as late and as early as they can: in any step, or only in a few
    where such steps are dear.
    """
    whole, n = in_step(code, layers, name), code.n
    first, last = gate_spans(layers, len(whole.starts))
    unused = last == 0
    first[unused], last[:n][unused[:n]] = 1, len(layers)
    marks = [0, len(layers) + 1]
    for own in ancillas_of(code).values():
        marks += [int(first[own].min()) - 1, int(last[own].max()) + 1] if len(own) else []
    spans = last - first + 1 + 2 * (np.arange(len(first)) >= n)
    spans[unused] = 2
    least = max(int(spans.max()), (len(layers) + 3) // 2)
    # At a difference of two marks, one type is measured in the step in which the other is reset.
    periods = {least} | {a - b + more for a, b in product(marks, marks) for more in (0, 1)}

    timetables = []
    for period in sorted(each for each in periods if least <= each <= whole.period):
        steps = np.arange(len(layers) + 2)
        for allowed in (steps, marks, marks[:2]):
            usable = steps[np.isin(steps % period, np.array(allowed) % period)]
            starts = usable[np.searchsorted(usable, first) - 1]
            ends = usable[np.searchsorted(usable, last + 1)]
            # The readout waits for the measurements of the last round but one.
            ends[:n] = np.maximum(ends[:n], usable[usable > steps[-1] - period][0])
            if (ends - starts)[n:].max(initial=0) < period:
                timetables.append(replace(whole, period=period, starts=starts, ends=ends))
    return min(timetables, key=lambda each: each.cost(noise))


def gate_spans(layers: list[Layer], qubits: int) -> tuple[Indices, Indices]:
    """The steps of each qubit's first and last gates, or 0."""
    first, last = np.zeros((2, qubits), dtype=np.intp)
    for step, layer in enumerate(layers, 1):
        last[layer] = step
        first[layer[first[layer] == 0]] = step
    return first, last
