"""The text of circuits and error models."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._core.inputs import is_stim

TAG = r"(?:\[[^\]\n]*\])?"
_ARGUMENTS = re.compile(rf"(\w+){TAG}\(([^)]*)\)")
_INSTRUCTION = re.compile(rf" *(\w+)({TAG})(?:\(([^)]*)\))? ?(.*)")


class Instruction(NamedTuple):
    """A line of a circuit or an error model."""

    name: str
    tag: str  # with its brackets
    numbers: list[float]
    targets: str

    def __str__(self) -> str:
        numbers = f"({', '.join(map(repr, self.numbers))})" if self.numbers else ""
        return f"{self.name}{self.tag}{numbers} {self.targets}"


def parsed(line: str) -> Instruction | None:
    """None for the ends of a block."""
    match = _INSTRUCTION.fullmatch(line)
    if not match or match[1].upper() == "REPEAT":
        return None
    numbers = list(map(float, match[3].split(","))) if match[3] else []
    return Instruction(match[1], match[2], numbers, match[4])


def rewritten(source: Any, change: Callable[[Instruction], list[Instruction] | None]) -> Any:
    """With other instructions for each, unless `change` returns None. Blocks stay as they are."""
    lines: list[str] = []
    for line in exact_text(source).split("\n"):
        changed = change(step) if (step := parsed(line)) else None
        lines += [line] if changed is None else map(str, changed)
    return type(source)("\n".join(lines))


def lines_of(source: Any) -> Iterator[tuple[str, int]]:
    """Each line as stim prints it, and how often it is run."""
    repeats = [1]
    # Not splitlines, which also breaks at characters that a tag may hold.
    for line in str(source).split("\n"):
        line = line.lstrip(" ")
        if line.startswith(("REPEAT", "repeat")):
            repeats.append(repeats[-1] * int(line.rsplit(" ", 2)[1]))
        elif line == "}":
            repeats.pop()
        yield line, repeats[-1]


def exact_text(source: Any) -> str:
    """stim prints and pickles the numbers of a circuit with six digits. This keeps them all."""
    return "\n".join(_exact_lines(source)) if is_stim(source, "Circuit") else str(source)


def _exact_lines(circuit: Any, indent: str = "") -> Iterator[str]:
    for step in circuit:
        if is_stim(step, "CircuitRepeatBlock"):
            empty = type(circuit)()
            empty.append(type(step)(step.repeat_count, type(circuit)("TICK"), tag=step.tag))
            yield indent + str(empty).split("\n")[0]
            yield from _exact_lines(step.body_copy(), indent + "    ")
            yield indent + "}"
            continue
        line = str(step)
        if match := _ARGUMENTS.match(line):
            numbers = ", ".join(repr(each).removesuffix(".0") for each in step.gate_args_copy())
            line = line[: match.start(2)] + numbers + line[match.end(2) :]
        yield indent + line
