"""Memory experiments on CSS codes, as stim circuits."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._codes.css import CssCode, require_css
from .._core.inputs import one_of, one_probability, true_or_false, whole_number
from .add_noise import check_rates, with_noise
from .noise import Noise, noise_model
from .schedules import Schedule, timetable_of
from .schedules.fixed import places_of
from .schedules.timetable import Indices, Timetable, ancillas_of

_MAX_ROUNDS = 1 << 40


def memory_circuit(
    code: CssCode,
    *,
    rounds: int,
    error_rate: float,
    noise: str | Noise = "circuit",
    basis: str = "Z",
    both_bases: bool = True,
    erasure_fraction: float = 0.0,
    loss_rate: float = 0.0,
    loss_check_every: int | None = None,
    schedule: Schedule = None,
) -> Any:
    """A `stim.Circuit` that prepares the data, measures all checks, and reads the data out.

    docs/schedules.md gives the order of the gates, and docs/noise.md every place that has noise.

    Args:
        code: An `HgpCode`, or any other `CssCode`.
        rounds: How often the checks are measured.
        error_rate: The p of which each probability is a multiple, from 0 to 1/2.
        noise: "circuit" for p at every place, "no_idle", "si1000" or a `Noise`. Or else
            "phenomenological", for X and Z flips of the data before each round and flips of the
            checks' results, with a perfect readout.
        basis: "Z" or "X": that of the preparation, the readout and the observables.
        both_bases: Give the checks of the other basis detectors too.
        erasure_fraction: The share of the noise at every place that is a heralded erasure. Each
            herald is a detector.
        loss_rate: The probability that an atom is lost before each of its two-qubit gates.
        loss_check_every: With loss, check and replace the data every so many rounds; by default 1.
        schedule: "staggered", which takes seconds to find; "sequential"; or layers of gates, as
            `[[("X", check, qubit), ...], ...]`. By default "staggered", but a product has a
            schedule of its own.

    >>> import hgp_fast as hf
    >>> circuit = hf.memory_circuit(hf.bundled_code("peg34_900"), rounds=10, error_rate=1e-3)
    >>> circuit.num_detectors, circuit.num_observables
    (8640, 36)
    """
    rounds, model = check_memory(code, rounds, basis), noise_model(noise)
    true_or_false(both_bases, "both_bases")
    every = loss_settings(loss_rate, loss_check_every).get("loss_check_every", rounds + 1)
    check_rates(model, error_rate, erasure_fraction)  # before the search
    writer = _Writer(code, timetable_of(code, schedule, model), basis, both_bases)
    writer.memory(rounds, every)
    return with_noise(writer.lines, model, error_rate, erasure_fraction, loss_rate)


def check_memory(code: Any, rounds: Any, basis: Any) -> int:
    require_css(code)
    one_of(basis, "basis", ("Z", "X"))
    return whole_number(rounds, "rounds", 1, _MAX_ROUNDS)


def loss_settings(loss_rate: Any, loss_check_every: Any) -> dict[str, Any]:
    """Empty with no loss."""
    every = 1 if loss_check_every is None else whole_number(loss_check_every, "loss_check_every", 1)
    if rate := one_probability(loss_rate, "loss_rate"):
        return {"loss_rate": rate, "loss_check_every": every}
    return {}


class _Writer:
    """Of the quiet circuit. The text of a round ends with its last measurement and its detectors,
    so it may hold the first steps of the next."""

    def __init__(self, code: CssCode, timetable: Timetable, basis: str, both_bases: bool) -> None:
        self.code, self.timetable, self.basis = code, timetable, basis
        self.kinds = "XZ" if both_bases else basis
        self.data, self.ancillas = np.arange(code.n), ancillas_of(code)
        self.places = places_of(code).tolist()
        self.last_step = len(timetable.layers) + 1
        self.overlaps = self.last_step >= timetable.period
        self.lines: list[str] = []
        self.records = 0
        # Each qubit's record in the round before, in this one and in the next.
        self.results = [np.zeros(len(self.places), dtype=np.intp) for _ in range(3)]

    def memory(self, rounds: int, every: int) -> None:
        """Loss is checked in every so many rounds."""
        for qubit, (row, column) in enumerate(self.places):
            self.lines.append(f"QUBIT_COORDS({row}, {column}) {qubit}")
        # The last round stands apart if it reads some data, or leaves out a start of the next.
        is_apart = self.overlaps or self.timetable.ends[self.data].min() <= self.last_step
        alike = rounds - bool(is_apart)

        def between_checks(plain: int) -> None:
            self.repeat(plain, self.round)
            self.round(checked=True)

        if alike:
            self.round(every == 1, is_first=True)
        # Up to the first check of loss, then from each to the next, and then after the last.
        self.repeat(min(every - 1, alike) - 1, self.round)
        if alike >= every:
            self.repeat(int(every > 1), lambda: self.round(checked=True))
            self.repeat(alike // every - 1, lambda: between_checks(every - 1))
            self.repeat(alike % every, self.round)
        if is_apart:
            self.round(rounds % every == 0, is_first=not alike, is_last=True)
        self.read_out()

    def repeat(self, times: int, write: Callable[[], None]) -> None:
        """The first repeats stand apart if they look back over other checks of loss."""
        start, bodies = len(self.lines), []
        for _ in range(min(times, 3 if self.timetable.name else 1)):
            write()
            bodies.append(self.lines[start:])
            del self.lines[start:]
        if bodies:
            steady = bodies.pop()
            while bodies and bodies[-1] == steady:
                bodies.pop()
            self.lines += [line for body in bodies for line in body]
            self.lines += [f"REPEAT {times - len(bodies)} {{", *steady, "}"]

    def round(self, checked: bool = False, is_first: bool = False, is_last: bool = False) -> None:
        starts, ends, period = self.timetable.starts, self.timetable.ends, self.timetable.period
        before, own, _ = self.results = [*self.results[1:], self.results[0]]
        first = int(starts.min()) if is_first else self.last_step - period + 1
        for step in range(first, self.last_step + 1):
            self.lines += ["TICK"] * (step > first or not is_first)
            self.lines += ["SHIFT_COORDS(1)"] * (step == first and not is_first)
            if checked:
                due = np.minimum(ends[self.data], self.last_step) == step
                self.measure("HERALDED_ERASE[loss_check](0)", self.data[due])
            written = len(self.lines)
            if is_first:
                self.gate(f"R{self.basis}", self.data[starts[self.data] == step])
            self.work(step, own)
            if not is_last:
                self.work(step - period, self.results[2])
            elif len(read := self.data[ends[self.data] == step]):
                own[read] = self.measure(f"M{self.basis}", read)
            # Otherwise a step in which all rest would get no noise.
            self.lines += ["I 0"] * (len(self.lines) == written)
        for kind in self.basis if is_first else self.kinds:
            records = np.stack([own, before], axis=1)[:, : 1 if is_first else 2] - self.records
            for ancilla in self.ancillas[kind].tolist():
                self.detector(ancilla, records[ancilla].tolist())

    def work(self, step: int, results: Indices) -> None:
        """What one round does in that step of its own."""
        for kind, ancillas in self.ancillas.items():
            self.gate(f"R{kind}", ancillas[self.timetable.starts[ancillas] == step])
        if 0 < step < self.last_step:
            self.gate("CX", self.timetable.layers[step - 1])
        for kind, ancillas in self.ancillas.items():
            done = ancillas[self.timetable.ends[ancillas] == step]
            results[done] = self.measure(f"M{kind}", done)

    def read_out(self) -> None:
        results, unread = self.results[1], self.timetable.ends[self.data] > self.last_step
        self.lines += ["TICK"] * bool(unread.any()) + ["SHIFT_COORDS(1)"]
        results[self.data[unread]] = self.measure(f"M{self.basis}", self.data[unread])
        records = (results - self.records).tolist()
        checks, logicals = self.code._seeing("X" if self.basis == "Z" else "Z")
        for ancilla, row in zip(self.ancillas[self.basis], checks.tolil().rows, strict=True):
            self.detector(ancilla, [records[qubit] for qubit in (*row, ancilla)])
        self.lines += observable_lines(logicals, records)

    def gate(self, name: str, qubits: Indices) -> None:
        if len(qubits):
            self.lines.append(" ".join([name, *map(str, qubits.tolist())]))

    def measure(self, name: str, qubits: Indices) -> Indices:
        """Returns their records."""
        self.gate(name, qubits)
        self.records += len(qubits)
        return np.arange(self.records - len(qubits), self.records)

    def detector(self, ancilla: int, records: Iterable[int]) -> None:
        row, column = self.places[ancilla]
        self.lines.append(f"DETECTOR(0, {row}, {column}) {records_text(records)}")


def records_text(records: Iterable[int]) -> str:
    return " ".join(f"rec[{record}]" for record in records)


def observable_lines(logicals: sp.csr_matrix, records: Sequence[int]) -> list[str]:
    """`records` has that of each qubit."""
    return [
        f"OBSERVABLE_INCLUDE({index}) {records_text(records[qubit] for qubit in row)}"
        for index, row in enumerate(logicals.tolil().rows)
    ]
