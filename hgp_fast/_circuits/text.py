"""The text of circuits and error models."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._core.inputs import is_stim

TAG = r"(?:\[[^\]\n]*\])?"
_ARGUMENTS = re.compile(rf"(\w+){TAG}\(([^)]*)\)")
_INSTRUCTION = re.compile(rf" *(\w+)({TAG})(?:\(([^)]*)\))? ?(.*)")
_NOT_NOISE = re.compile("DETECTOR|OBSERVABLE|QUBIT_|SHIFT_|II?_ERROR|detector|shift_")
_LIMITS = {"DEPOLARIZE1": 3 / 4, "DEPOLARIZE2": 15 / 16}


class Instruction(NamedTuple):
    """A line of a circuit or an error model."""

    name: str
    tag: str  # with its brackets
    numbers: list[float]
    targets: str

    def __str__(self) -> str:
        numbers = f"({', '.join(map(repr, self.numbers))})" if self.numbers else ""
        return f"{self.name}{self.tag}{numbers} {self.targets}"


def rewritten(source: Any, change: Callable[[Instruction], list[Instruction] | None]) -> Any:
    """With other instructions for each, unless `change` returns None. Blocks stay as they are."""
    lines: list[str] = []
    for line in exact_text(source).split("\n"):
        changed = None
        if (match := _INSTRUCTION.fullmatch(line)) and match[1].upper() != "REPEAT":
            numbers = list(map(float, match[3].split(","))) if match[3] else []
            changed = change(Instruction(match[1], match[2], numbers, match[4]))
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


def scaled(source: Any, factor: float) -> Any:
    """With every probability of noise times the factor."""

    def scale(step: Instruction) -> list[Instruction] | None:
        if not step.numbers or (
            _NOT_NOISE.match(step.name) and (step.name, step.tag) != ("I_ERROR", "[loss]")
        ):
            return None
        # Rounded, so that the result equals the circuit that was written at that rate.
        numbers = [float(f"{factor * each:.12g}") for each in step.numbers]
        if sum(numbers) > (limit := _LIMITS.get(step.name, 1)) + 1e-9:
            written = str(step._replace(targets="")).strip()
            raise ValueError(
                f"error_rate multiplies the noise by {factor:g}, so {written} would have the "
                f"probability {sum(numbers):g}; expected at most {limit:g}"
            )
        return [step._replace(numbers=numbers)]

    return source if factor == 1 else rewritten(source, scale)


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
