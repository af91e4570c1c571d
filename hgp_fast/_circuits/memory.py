"""Memory experiments on CSS codes, as stim circuits."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._codes.css import CssCode, require_css
from .._codes.hgp import HgpCode
from .._core.inputs import one_of, one_probability, true_or_false, whole_number
from .add_noise import with_noise
from .noise import Noise, noise_model
from .schedule import ProductSchedule, Schedule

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
) -> Any:
    """A `stim.Circuit` that prepares the data, measures all checks, and reads the data out.

    docs/circuits.md gives the schedule, the coordinates, and every place that has noise.

    Args:
        code: An `HgpCode`; or any `CssCode`, whose X checks are measured before its Z checks.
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

    >>> import hgp_fast as hf
    >>> circuit = hf.memory_circuit(hf.bundled_code("peg34_900"), rounds=10, error_rate=1e-3)
    >>> circuit.num_detectors, circuit.num_observables
    (8640, 36)
    """
    rounds, model = check_memory(code, rounds, basis), noise_model(noise)
    true_or_false(both_bases, "both_bases")
    loss, writer = loss_settings(loss_rate, loss_check_every), _Writer(code)
    every, kinds = loss.get("loss_check_every", rounds + 1), "XZ" if both_bases else basis
    writer.prepare(basis)
    writer.measure_checks(every == 1)
    writer.detect(basis, compare=False)
    # Up to the first check of loss, then from each to the next, and then after the last.
    writer.later_rounds(min(every - 1, rounds) - 1, kinds)
    if rounds >= every:
        writer.later_rounds(every > 1, kinds, checked=True)
        with writer.repeated(rounds // every - 1):
            writer.later_rounds(every - 1, kinds)
            writer.later_round(kinds, checked=True)
        writer.later_rounds(rounds % every, kinds)
    writer.read_out(basis)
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
    """Of the quiet circuit."""

    def __init__(self, code: CssCode) -> None:
        self.code, self.data = code, np.arange(code.n)
        self.schedule = ProductSchedule(code) if isinstance(code, HgpCode) else Schedule(code)
        self.lines: list[str] = []
        self.rounds_written = self.records = 0
        self.results: dict[str, list[int]] = {"X": [], "Z": []}  # the first record of each round

    def gate(self, name: str, qubits: np.ndarray) -> None:
        self.lines.append(" ".join([name, *map(str, qubits.tolist())]))

    def measure(self, name: str, qubits: np.ndarray) -> int:
        """Returns the first record."""
        self.gate(name, qubits)
        self.records += len(qubits)
        return self.records - len(qubits)

    def prepare(self, basis: str) -> None:
        for qubit, (row, column) in enumerate(self.schedule.places.tolist()):
            self.lines.append(f"QUBIT_COORDS({row}, {column}) {qubit}")
        self.gate(f"R{basis}", self.data)

    @contextmanager
    def repeated(self, times: int) -> Iterator[None]:
        kept = len(self.lines), self.records, {kind: [*each] for kind, each in self.results.items()}
        self.lines.append(f"REPEAT {times:d} {{")
        yield
        self.lines.append("}")
        if times < 1:
            del self.lines[kept[0] :]
            self.records, self.results = kept[1:]

    def later_rounds(self, times: int, kinds: str, checked: bool = False) -> None:
        if times > 0:
            with self.repeated(times):
                self.later_round(kinds, checked)

    def later_round(self, kinds: str, checked: bool) -> None:
        self.measure_checks(checked)
        for kind in kinds:
            self.detect(kind, compare=True)

    def measure_checks(self, checked: bool) -> None:
        self.lines += ["TICK"] + ["SHIFT_COORDS(1)"] * (self.rounds_written > 0)
        self.rounds_written += 1
        for kind, ancillas in self.schedule.ancillas.items():
            self.gate(f"R{kind}", ancillas)
        for pairs in self.schedule.layers:
            self.lines.append("TICK")
            self.gate("CX", pairs)
        self.lines.append("TICK")
        if checked:
            self.measure("HERALDED_ERASE[loss_check](0)", self.data)
        for kind, ancillas in self.schedule.ancillas.items():
            self.results[kind].append(self.measure(f"M{kind}", ancillas))

    def detector(self, ancilla: int, records: Iterable[int]) -> None:
        row, column = self.schedule.places[ancilla]
        self.lines.append(f"DETECTOR(0, {row}, {column}) {records_text(records)}")

    def detect(self, kind: str, compare: bool) -> None:
        firsts = self.results[kind][::-1][: 1 + compare]
        for check, ancilla in enumerate(self.schedule.ancillas[kind].tolist()):
            self.detector(ancilla, [first + check - self.records for first in firsts])

    def read_out(self, basis: str) -> None:
        self.lines += ["TICK", "SHIFT_COORDS(1)"]
        self.measure(f"M{basis}", self.data)
        checks, logicals = self.code._seeing("X" if basis == "Z" else "Z")
        first = self.results[basis][-1] - self.records
        for check, records in enumerate(readouts(checks)):
            self.detector(self.schedule.ancillas[basis][check], [*records, first + check])
        self.lines += observable_lines(logicals)


def readouts(matrix: sp.csr_matrix) -> list[list[int]]:
    """For each row, the records of its qubits, just after all qubits were measured."""
    return [[qubit - matrix.shape[1] for qubit in row] for row in matrix.tolil().rows]


def records_text(records: Iterable[int]) -> str:
    return " ".join(f"rec[{record}]" for record in records)


def observable_lines(logicals: sp.csr_matrix) -> list[str]:
    rows = enumerate(readouts(logicals))
    return [f"OBSERVABLE_INCLUDE({index}) {records_text(records)}" for index, records in rows]
