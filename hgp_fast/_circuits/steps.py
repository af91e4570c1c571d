"""A circuit as steps of gates, resets and measurements, and loops of such."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .text import TAG, Instruction, parsed

_QUBIT = re.compile(r"(?<![-\d[])\d+")  # and no record or sweep bit
_LOOP = re.compile(rf"REPEAT({TAG}) (\d+) {{")


class Operation(NamedTuple):
    """An instruction that acts on each of its qubits once."""

    step: Instruction
    qubits: list[int]
    width: int = 0  # of a gate
    results: int = 0
    resets: bool = False
    collapses: bool = False


class Step(NamedTuple):
    items: list[Operation | str]  # with the lines between them
    qubits: dict[int, bool]  # that it names, and whether it first resets them


class Loop(NamedTuple):
    tag: str
    times: int
    parts: list["Part"]
    quiet_lines: list[str]
    qubits: dict[int, bool]


Part = Step | Loop


def parts_of(lines: list[str]) -> list[Part]:
    parts: list[Part] = [Step([], {})]
    left = map(str.strip, lines)
    for line in left:
        if opening := _LOOP.fullmatch(line):
            body = parts_of(quiet := list(_block(left)))
            qubits = {qubit: first for part in body[::-1] for qubit, first in part.qubits.items()}
            parts += [Loop(opening[1], int(opening[2]), body, quiet, qubits), Step([], {})]
            continue
        if line.startswith("TICK"):
            parts.append(Step([], {}))
        step = parts[-1]
        assert isinstance(step, Step)
        for item in _items(line):
            step.items.append(item)
            if isinstance(item, Operation):
                is_reset = item.resets and not item.results
                step.qubits.update(dict.fromkeys(set(item.qubits) - step.qubits.keys(), is_reset))
            elif item.startswith("OBSERVABLE") and (named := parsed(item)):
                for qubit in _QUBIT.findall(named.targets):
                    step.qubits.setdefault(int(qubit), False)
    return parts


def qubits_needed(parts: list[Part], at_end: set[int]) -> list[set[int]]:
    """After each part, those whose state still matters: what is done to them next is no reset."""
    needed = [at_end]
    for part in parts[:0:-1]:
        kept = {qubit for qubit, is_reset in part.qubits.items() if not is_reset}
        needed.append(needed[-1] - part.qubits.keys() | kept)
    return needed[::-1]


def _block(lines: Iterator[str]) -> Iterator[str]:
    depth = 1
    for line in lines:
        depth += bool(_LOOP.fullmatch(line)) - (line == "}")
        if not depth:
            return
        yield line


def _items(line: str) -> Iterator[Operation | str]:
    import stim

    is_plain = not line or line.startswith(("DETECTOR", "MPAD", "HERALDED"))
    if is_plain or not (step := parsed(line)):
        yield line
        return
    gate = stim.gate_data(step.name)
    collapses = gate.is_reset or gate.produces_measurements
    if not (gate.is_unitary or collapses):
        yield line
    elif step.name in ("I", "II"):
        yield Operation(step, [])
    else:
        for groups, qubits, width in _runs(step, gate.is_two_qubit_gate):
            own = step._replace(targets=" ".join(groups))
            if collapses:
                results = len(groups) * gate.produces_measurements
                yield Operation(own, qubits, 0, results, gate.is_reset, True)
            elif width > 2:
                raise ValueError(f"{step.name} on {width} qubits has no noise; expected at most 2")
            else:
                # A Pauli with a classical control is tracked in software.
                yield Operation(own, qubits, width) if width else str(own)


def _runs(step: Instruction, in_pairs: bool) -> Iterator[tuple[list[str], list[int], int]]:
    """Groups of targets that are alike and share no qubit; their qubits, and those of each."""
    groups = step.targets.split()
    if in_pairs:
        groups = list(map(" ".join, zip(groups[::2], groups[1::2], strict=True)))
    run: list[str] = []
    qubits: dict[int, None] = {}
    width = 1
    for group in groups:
        own = [] if "[" in group else list(map(int, _QUBIT.findall(group)))
        if run and (len(own) != width or not qubits.keys().isdisjoint(own)):
            yield run, list(qubits), width
            run, qubits = [], {}
        run.append(group)
        qubits.update(dict.fromkeys(own))
        width = len(own)
    yield run, list(qubits), width
