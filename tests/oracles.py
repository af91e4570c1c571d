"""Plain, slow statements of the algorithms, written from the check matrices alone."""

from fractions import Fraction
from itertools import combinations, product

import numpy as np


def as_integer(bits):
    return sum(1 << int(index) for index in np.flatnonzero(bits))


def rank(matrix):
    basis = []
    for row in map(as_integer, matrix):
        for other in basis:
            row = min(row, row ^ other)
        if row:
            basis.append(row)
    return len(basis)


def all_words(length):
    return np.array(list(product((0, 1), repeat=length)), dtype=np.int64).reshape(2**length, length)


class SmallSets:
    """Every subset of every generator, with its syndrome."""

    def __init__(self, checks, generators):
        columns = [as_integer(column) for column in checks.toarray().T]
        self.syndromes = {}
        for generator in generators.toarray():
            support = np.flatnonzero(generator).tolist()
            for size in range(1, len(support) + 1):
                for subset in combinations(support, size):
                    self.syndromes[subset] = (
                        self.syndromes.get(subset[:-1], 0) ^ columns[subset[-1]]
                    )

    def score(self, subset, syndrome):
        left = syndrome ^ self.syndromes[subset]
        return Fraction(syndrome.bit_count() - left.bit_count(), len(subset))

    def top_score(self, syndrome):
        weight = syndrome.bit_count()
        gains = {
            (weight - (syndrome ^ toggled).bit_count(), len(subset))
            for subset, toggled in self.syndromes.items()
            if toggled & syndrome
        }
        return max((Fraction(*pair) for pair in gains), default=0)


def best_flips_of_view(view):
    """The top score in a local view, and the (rows, columns) that reach it."""
    scores = {}
    for rows, columns in product(all_words(view.shape[0]), all_words(view.shape[1])):
        if size := rows.sum() + columns.sum():
            gain = view.sum() - (view ^ rows[:, None] ^ columns).sum()
            scores[tuple(rows), tuple(columns)] = Fraction(int(gain), int(size))
    top = max(scores.values())
    return top, [flip for flip, score in scores.items() if score == top]


def flooding_min_sum(checks, syndrome, priors, rounds, shrink, largest):
    """Textbook min-sum on integers that never saturate. Returns the beliefs."""
    neighbours = [np.flatnonzero(row) for row in checks]
    messages = np.zeros(checks.shape, dtype=np.int64)
    for _ in range(rounds):
        inputs = priors + messages.sum(axis=0) - messages
        for check, qubits in enumerate(neighbours):
            for qubit in qubits:
                others = inputs[check, qubits[qubits != qubit]]
                sign = (-1) ** (int(syndrome[check]) + int((others < 0).sum()))
                messages[check, qubit] = sign * shrink(np.abs(others).min(initial=largest))
    return priors + messages.sum(axis=0)
