"""The p that labels a circuit, and the circuit at another."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from .._core.inputs import is_stim
from .noise import LIMITS
from .text import Instruction, lines_of, parsed, rewritten

_NOT_NOISE = re.compile("DETECTOR|OBSERVABLE|QUBIT_|SHIFT_|II?_ERROR|detector|shift_")
_TWO_QUBIT_NOISE = "DEPOLARIZE2", "PAULI_CHANNEL_2"
_CLEAR_SHARE = 0.9  # of the places, that must agree on a rate for it to be no guess


class NominalRate(NamedTuple):
    rate: float
    origin: str
    is_guess: bool = False


def nominal_rate(source: Any) -> NominalRate:
    """That of the two-qubit gates, as in the field. Without such noise, the commonest."""
    gates, others, losses = Counter[float](), Counter[float](), Counter[float]()
    for step, rate, places in _channels(source):
        own = gates if step.name in _TWO_QUBIT_NOISE else losses if is_loss(step) else others
        own[rate] += places
    for counts, origin in (
        (gates, "that of its two-qubit gates"),
        (others, "its commonest probability"),
        (losses, "its rate of loss"),
    ):
        if counts := Counter({rate: count for rate, count in counts.items() if rate and count}):
            rate = max(sorted(counts), key=counts.__getitem__)
            is_clear = counts[rate] >= _CLEAR_SHARE * counts.total()
            return NominalRate(rate, origin, not (is_clear and is_stim(source, "Circuit")))
    return NominalRate(0.0, "as it has no noise")


def _channels(source: Any) -> Iterator[tuple[Instruction, float, int]]:
    """Each with the probability of all its cases, and the number of its places.

    An erasure is a share of the noise beside it on the same qubits, as `memory_circuit` writes it.
    """
    run: list[tuple[Instruction, int]] = []  # on the same targets, but for detectors and resets
    for line, times in lines_of(source):
        if line.startswith(("DETECTOR", "detector", "R")) or not (step := parsed(line)):
            continue
        if run and step.targets != run[0][0].targets and step.name != "ELSE_CORRELATED_ERROR":
            yield from _of_run(run)
            run = []
        run.append((step, times))
    yield from _of_run(run)


def _of_run(run: list[tuple[Instruction, int]]) -> Iterator[tuple[Instruction, float, int]]:
    noisy = [(step, times) for step, times in run if is_noise(step)]
    erased = next((step.numbers[0] for step, _ in noisy if step.name == "HERALDED_ERASE"), 0)
    shared = [each for each in noisy if each[0].name != "HERALDED_ERASE" and not is_loss(each[0])]
    if erased and not shared and any(_is_two_qubit_gate(step.name) for step, _ in run):
        shared = [(run[0][0]._replace(name="DEPOLARIZE2", numbers=[0.0]), run[0][1])]
    if erased and shared:
        noisy = [*shared, *(each for each in noisy if is_loss(each[0]))]
    found: list[tuple[Instruction, float, int]] = []
    for step, times in noisy:
        cases, places = step.numbers, times * len(step.targets.split())
        if erased and shared and not is_loss(step):
            cases = [*cases, erased * (2 if step.name in _TWO_QUBIT_NOISE else 1)]
        if step.name == "ELSE_CORRELATED_ERROR" and found:
            step, before, places = found.pop()
            cases = [before, (1 - before) * cases[0]]
        # stim prints six digits, of which a sum may lose one.
        found.append((step, cases[0] if len(cases) == 1 else float(f"{sum(cases):.5g}"), places))
    yield from found


@cache
def _is_two_qubit_gate(name: str) -> bool:
    import stim

    gate = stim.gate_data(name)
    return bool(gate.is_unitary and gate.is_two_qubit_gate)


def is_loss(step: Instruction) -> bool:
    return (step.name, step.tag) == ("I_ERROR", "[loss]")


def is_noise(step: Instruction) -> bool:
    return bool(step.numbers) and (is_loss(step) or not _NOT_NOISE.match(step.name))


def scaled(source: Any, factor: float) -> Any:
    """With the probability of every case of noise times the factor."""
    taken = 0.0  # by the earlier cases of a chain, before they were scaled

    def scale(step: Instruction) -> list[Instruction] | None:
        nonlocal taken
        if not is_noise(step):
            return None
        before = taken if step.name == "ELSE_CORRELATED_ERROR" else 0.0
        total = before + (1 - before) * sum(step.numbers)
        if step.name in ("E", "ELSE_CORRELATED_ERROR"):
            taken = total
        if factor * total > (limit := LIMITS.get(step.name, 1)) + 1e-9:
            written = str(step._replace(targets="")).strip() + " and its chain" * (before > 0)
            raise ValueError(
                f"error_rate multiplies the noise by {factor:g}, so {written} would have the "
                f"probability {factor * total:g}; expected at most {limit:g}"
            )
        # In a chain, a number is the probability given that no earlier case happened.
        own = factor * (1 - before) / max(1 - factor * before, 1e-300)
        # Rounded, so that the result equals the circuit that was written at that rate.
        numbers = [min(float(f"{own * each:.12g}"), 1.0) for each in step.numbers]
        return [step._replace(numbers=numbers)]

    return source if factor == 1 else rewritten(source, scale)
