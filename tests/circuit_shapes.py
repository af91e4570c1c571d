"""Memories of random shape: loops, periods, resets, orders of detectors and coordinates."""

import numpy as np
import stim
from helpers import repetition

import hgp_fast as hf


class Shape:
    def __init__(self, rng):
        self.rng = rng
        code = hf.HgpCode(repetition(rng.integers(3, 5)))
        hx, hz, [logical] = (each.toarray() for each in (code.hx, code.hz, code.lz))
        if rng.random() < 0.25:
            hz, logical = repetition(9), np.eye(9)[0]
        self.z_checks, self.logical, self.qubits = hz, logical, hz.shape[1]
        self.x_checks = hx if hx.shape[1] == self.qubits and rng.random() < 0.6 else hz[:0]
        self.count = len(self.z_checks) + len(self.x_checks)
        self.resets, self.order = rng.random() < 0.7, rng.permutation(self.count)
        self.gate_noise = rng.choice([0, 0.002])
        self.axis, self.shifts = rng.choice([None, 0, 1, 2]), rng.random() < 0.7

    def place(self, check, time):
        numbers = np.insert(divmod(check, 3), self.axis or 0, time)
        return "" if self.axis is None else f"({', '.join(map(str, numbers))})"

    def round(self, rate, earlier=2):
        """`earlier` rounds have been measured before it, or more."""
        data, first = range(self.qubits), self.qubits
        pairs = {"CX": np.argwhere(self.z_checks), "XCX": np.argwhere(self.x_checks)}
        lines = [f"DEPOLARIZE1({rate}) {text_of(data)}"]
        for gate, edges in pairs.items():
            for check, qubit in edges:
                lines += [f"{gate} {qubit} {first + check}"]
                lines += [f"DEPOLARIZE2({self.gate_noise}) {qubit} {first + check}"]
            first += len(self.z_checks)
        ancillas = range(self.qubits, self.qubits + self.count)
        lines += [f"{'MR' if self.resets else 'M'}({rate}) {text_of(ancillas)}"]
        back = 1 if self.resets else 2
        for check in self.order if earlier else self.order[self.order < len(self.z_checks)]:
            records = [check - self.count * each for each in [1, 1 + back][: 1 + (earlier >= back)]]
            lines.append(f"DETECTOR{self.place(check, 0)} {records_of(records)}")
        if self.axis is not None and self.shifts:
            lines.append(f"SHIFT_COORDS{self.place(0, 1)}")
        return stim.Circuit("\n".join(lines))

    def period(self):
        rates = self.rng.choice([0.004, 0.008, 0.012], self.rng.integers(1, 4))
        return sum(map(self.round, rates), stim.Circuit())

    def stretch(self, longest):
        times, kind = int(self.rng.integers(3, longest)), self.rng.random()
        idle = stim.Circuit(f"X_ERROR(0.0001) {text_of(range(self.qubits))}\nTICK")
        if kind < 0.15:
            return (self.period() * int(self.rng.integers(2, 6)) + self.period()) * (times // 4 + 1)
        if kind < 0.3:
            return (self.period() * (times // 2) + self.round(0.02)) * 2
        if kind < 0.45:
            return idle * int(self.rng.integers(2, 400)) + self.period() * times
        return self.period() * times

    def circuit(self, longest):
        circuit = self.round(0.01, 0) + self.round(0.01, 1)
        for _ in range(self.rng.integers(1, 3)):
            circuit += self.stretch(longest)
        lines = [f"M(0.01) {text_of(range(self.qubits))}"]
        for check, row in enumerate(self.z_checks):
            results = [check - self.count * each for each in (1, 2)][: 2 - self.resets]
            records = records_of(np.append(np.flatnonzero(row), results) - self.qubits)
            lines.append(f"DETECTOR{self.place(check, 1 - self.shifts)} {records}")
        observed = records_of(np.flatnonzero(self.logical) - self.qubits)
        return circuit + stim.Circuit("\n".join([*lines, f"OBSERVABLE_INCLUDE(0) {observed}"]))


def text_of(qubits):
    return " ".join(map(str, qubits))


def records_of(backs):
    return " ".join(f"rec[{back}]" for back in backs)
