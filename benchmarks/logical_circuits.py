"""Circuits of transversal gates on blocks of a square product, with a round after each layer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import stim

import hgp_fast as hf

Gate = tuple[Any, ...]  # ("H", block), ("S", block), ("S_DAG", block) or ("CX", block, block)
Records = list[set[int]]  # for each check, those whose parity it should have


def logical_circuit(
    seed: Any, layers: Sequence[Sequence[Gate]], error_rate: float, basis: str = "Z", **noise: Any
) -> stim.Circuit:
    """The layers together must do nothing to the logicals of that basis.

    H and S are fold-transversal (arXiv:2204.10812): they pair each qubit with its mirror image.
    """
    code = hf.HgpCode(seed)
    blocks = 1 + max((block for layer in layers for gate in layer for block in gate[1:]), default=0)
    writer = _Writer(code, blocks, basis)
    for layer in layers:
        writer.round()
        for gate in layer:
            writer.gate(*gate)
        writer.lines.append("TICK")
    writer.round()
    writer.read_out()
    return hf.add_noise(stim.Circuit("\n".join(writer.lines)), error_rate=error_rate, **noise)


def random_layers(blocks: int, depth: int, seed: int) -> list[list[Gate]]:
    """Every block has a gate in every layer. The second half undoes the first."""
    rng, layers = np.random.default_rng(seed), []
    for _ in range(depth // 2):
        free, layer = rng.permutation(blocks).tolist(), list[Gate]()
        while free:
            name = ("H", "S", "CX")[rng.integers(2 + (len(free) > 1))]
            layer.append((name, *(free.pop() for _ in range(1 + (name == "CX")))))
        layers.append(layer)
    return layers + [
        [(name + "_DAG" * (name == "S"), *on) for name, *on in each] for each in layers[::-1]
    ]


class _Writer:
    def __init__(self, code: hf.HgpCode, blocks: int, basis: str) -> None:
        self.code, self.blocks, self.basis = code, blocks, basis
        (checks, bits), self.checks = code.h1.shape, code.hx.shape[0]
        self.size = code.n + 2 * self.checks
        sectors = np.split(np.arange(code.n), [bits**2])
        self.mirror = np.concatenate(
            [
                each.reshape(side, side).T.ravel()
                for each, side in zip(sectors, (bits, checks), strict=True)
            ]
        )
        # The Z check that is the mirror image of each X check.
        self.image = np.arange(self.checks).reshape(bits, checks).T.ravel()
        self.diagonals = [each[self.mirror[each] == each] for each in sectors]
        memory = hf.memory_circuit(code, rounds=1, error_rate=0).without_noise()
        self.layers = [
            np.array([target.value for target in each.targets_copy()])
            for each in memory
            if each.name == "CX"
        ]
        self.lines: list[str] = []
        self.records = self.rounds = 0
        known: Records = [set() for _ in range(self.checks)]
        self.expected = {(block, basis): known for block in range(blocks)}
        self.everywhere(f"R{basis}", np.arange(code.n))
        self.lines.append("TICK")

    def on(self, name: str, qubits: Any) -> None:
        self.lines.append(f"{name} {' '.join(map(str, np.ravel(qubits).tolist()))}")

    def everywhere(self, name: str, qubits: Any) -> Any:
        """Returns the records, by block, that a measurement has."""
        targets = self.size * np.arange(self.blocks)[:, None] + qubits
        self.on(name, targets)
        self.records += targets.size * name.startswith("M")
        return np.arange(self.records - targets.size, self.records).reshape(targets.shape)

    def declare(self, head: str, records: Any) -> None:
        self.lines.append(
            " ".join([head, *(f"rec[{each - self.records}]" for each in sorted(records))])
        )

    def round(self) -> None:
        ancillas = {"X": self.code.n + np.arange(self.checks)}
        ancillas["Z"] = ancillas["X"] + self.checks
        for kind, own in ancillas.items():
            self.everywhere(f"R{kind}", own)
        for layer in self.layers:
            self.lines.append("TICK")
            self.everywhere("CX", layer)
        self.lines.append("TICK")
        found = {kind: self.everywhere(f"M{kind}", own) for kind, own in ancillas.items()}
        for kind, by_block in found.items():
            for block, results in enumerate(by_block.tolist()):
                for before, result in zip(
                    self.expected.get((block, kind), []), results, strict=False
                ):
                    self.declare(f"DETECTOR({self.rounds})", before ^ {result})
                self.expected[block, kind] = [{result} for result in results]
        self.lines.append("TICK")
        self.rounds += 1

    def gate(self, name: str, block: int, other: int = 0) -> None:
        data, first, expected = np.arange(self.code.n), block * self.size, self.expected
        pairs = first + np.column_stack([data, self.mirror])[data < self.mirror]
        x, z = expected[block, "X"], expected[block, "Z"]
        mirrored = [z[check] for check in self.image]
        if name == "CX":
            self.on("CX", np.column_stack([first + data, other * self.size + data]))
            expected[block, "X"] = _sums(x, expected[other, "X"])
            expected[other, "Z"] = _sums(z, expected[other, "Z"])
        elif name == "H":
            self.on("H", first + data)
            self.on("SWAP", pairs)
            expected[block, "X"] = mirrored
            expected[block, "Z"] = [x[check] for check in np.argsort(self.image)]
        else:
            self.on(name, first + self.diagonals[0])
            self.on("S" if name == "S_DAG" else "S_DAG", first + self.diagonals[1])
            self.on("CZ", pairs)
            expected[block, "X"] = _sums(x, mirrored)

    def read_out(self) -> None:
        code, is_z = self.code, self.basis == "Z"
        checks, logicals = (code.hz, code.lz) if is_z else (code.hx, code.lx)
        for block, results in enumerate(self.everywhere(f"M{self.basis}", np.arange(code.n))):
            for before, row in zip(
                self.expected[block, self.basis], checks.tolil().rows, strict=True
            ):
                self.declare(f"DETECTOR({self.rounds})", before ^ set(results[row].tolist()))
            for index, row in enumerate(logicals.tolil().rows, block * code.k):
                self.declare(f"OBSERVABLE_INCLUDE({index})", results[row].tolist())


def _sums(one: Records, other: Records) -> Records:
    return [a ^ b for a, b in zip(one, other, strict=True)]
