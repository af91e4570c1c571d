"""The text of circuits and error models."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from .._core.inputs import is_stim

TAG = r"(?:\[[^\]\n]*\])?"
_ARGUMENTS = re.compile(rf"(\w+){TAG}\(([^)]*)\)")
_NOT_NOISE = re.compile("DETECTOR|OBSERVABLE|QUBIT_|SHIFT_|II?_ERROR|detector|shift_")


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


def commonest_probability(source: Any) -> float:
    """The probability that most targets of noise have, over all of a channel's cases; or 0."""
    counts: Counter[float] = Counter()
    for line, times in lines_of(source):
        if (match := _ARGUMENTS.match(line)) and not _NOT_NOISE.match(match[1]):
            cases = list(map(float, match[2].split(",")))
            rate = cases[0] if len(cases) == 1 else float(f"{sum(cases):.5g}")
            if rate:
                counts[rate] += times * line.count(" ", match.end())
    return max(sorted(counts), key=counts.__getitem__, default=0.0)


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
