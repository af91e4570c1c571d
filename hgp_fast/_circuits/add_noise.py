"""Put a noise on a quiet circuit, step by step between its TICKs."""

import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._core.inputs import is_stim, one_probability, real_number
from .noise import EVEN, Noise, NoiseModel, noise_model
from .scaling import is_noise
from .steps import Loop, Operation, Part, parts_of, qubits_needed
from .text import exact_text, lines_of, parsed

_RECORD = re.compile(r"rec\[-(\d+)\]")


def add_noise(
    circuit: Any,
    *,
    error_rate: float,
    noise: str | Noise = "circuit",
    erasure_fraction: float = 0.0,
    loss_rate: float = 0.0,
) -> Any:
    """A copy of a quiet `stim.Circuit` with noise at every place. It keeps its loops.

    A step ends at each TICK, and at both ends of a loop. A qubit that no instruction of a step
    acts on rests in it.

    Args:
        circuit: The circuit. Any noise that it has stays, with a warning.
        error_rate: The p of which each probability is a multiple, from 0 to 1/2.
        noise: "circuit", "no_idle", "si1000", "phenomenological" or a `Noise`.
        erasure_fraction: The share of the noise at every place that is a heralded erasure. Each
            herald is a new detector.
        loss_rate: The probability that an atom is lost before each of its two-qubit gates.

    >>> import hgp_fast as hf, stim
    >>> quiet = stim.Circuit("R 0 1\\nTICK\\nH 0\\nTICK\\nM 0 1")
    >>> print(hf.add_noise(quiet, error_rate=0.001, noise="si1000"))
    R 0 1
    X_ERROR(0.002) 0 1
    TICK
    H 0
    DEPOLARIZE1(0.0001) 0 1
    TICK
    M(0.005) 0 1
    """
    if not is_stim(circuit, "Circuit"):
        raise TypeError(f"expected a stim.Circuit, got {type(circuit).__name__}")
    model, steps = noise_model(noise), [parsed(line) for line, _ in lines_of(circuit)]
    if noisy := [step.name for step in steps if step and is_noise(step) and any(step.numbers)]:
        message = f"the circuit has noise already, such as {noisy[0]}, and this adds to it"
        warnings.warn(f"{message}; expected circuit.without_noise()", stacklevel=2)
    rests = any(model.factors.get(place) for place in ("idle", "wait", "data"))
    if rests and not circuit.num_ticks:
        warnings.warn(
            "the circuit has no TICK, so hardly any qubit counts as resting; expected a TICK after "
            'each step, or noise="no_idle"',
            stacklevel=2,
        )
    return with_noise(
        exact_text(circuit).split("\n"), model, error_rate, erasure_fraction, loss_rate
    )


def check_rates(
    noise: NoiseModel, error_rate: Any, erasure_fraction: Any
) -> tuple[dict[str, float], float]:
    """The probability at each place, and the share of it that is heralded."""
    rates = noise.rates(one_probability(error_rate))
    return rates, real_number(erasure_fraction, "erasure_fraction", 0, 1)


def with_noise(
    lines: list[str], noise: NoiseModel, error_rate: Any, erasure_fraction: Any, loss_rate: Any
) -> Any:
    import stim

    rates, heralded = check_rates(noise, error_rate, erasure_fraction)
    furthest = max(map(int, _RECORD.findall("".join(lines))), default=0) if heralded else 0
    writer = _Writer(noise, rates, heralded, one_probability(loss_rate, "loss_rate"), furthest)
    parts = parts_of(lines)
    last = max((at for at, part in enumerate(parts) if part.qubits), default=0)
    noisy = (
        line
        for at, (part, needed) in enumerate(zip(parts, qubits_needed(parts, set()), strict=True))
        for line in writer.part(part, needed, at == last)
    )
    return stim.Circuit("\n".join(noisy))


class _Writer:
    """Heralds are records too, so it moves what looks back over them, `furthest` at most."""

    def __init__(
        self,
        noise: NoiseModel,
        rates: dict[str, float],
        heralded: float,
        loss: float,
        furthest: int,
    ) -> None:
        self._shares, self._rates, self._heralded, self._loss = noise.shares, rates, heralded, loss
        self._furthest, self._records = furthest, 0
        self._places: list[int] = []  # of the circuit's own records among all

    def part(self, part: Part, needed: set[int], is_last: bool = False) -> Iterator[str]:
        if isinstance(part, Loop):
            yield from self._loop(part, needed)
            return
        alive = needed | part.qubits.keys()
        operations = [each for each in part.items if isinstance(each, Operation)]
        collapsed = {qubit for each in operations if each.collapses for qubit in each.qubits}
        resting = sorted(alive - {qubit for each in operations for qubit in each.qubits})
        data_flips = ["Z_ERROR"] * any(each.resets for each in operations)
        for item in part.items:
            if not isinstance(item, Operation):
                yield self._kept(item)
                continue
            # Stored runs depend on the order of the lines, in which Z flips follow the X resets.
            if data_flips and item.step.name != "RX":
                yield from self._unheralded(data_flips.pop(), self._rates["data"], resting)
            yield from self._operation(item, is_last)
            if item is not operations[-1]:
                continue
            if any(each.resets for each in operations):
                for name in (*data_flips, "X_ERROR"):
                    yield from self._unheralded(name, self._rates["data"], resting)
                yield from self._erased(self._rates["data"], resting)
            if any(each.collapses for each in operations):
                yield from self._noise("DEPOLARIZE1", "wait", resting)
                yield from self._noise("DEPOLARIZE1", "beside", sorted(alive - collapsed))
            else:
                yield from self._noise("DEPOLARIZE1", "idle", resting)

    def _loop(self, loop: Loop, needed: set[int]) -> Iterator[str]:
        """Its first repeats stand apart if they look back over other heralds than later ones do."""
        bodies, start = list[list[str]](), len(self._places)
        again = {qubit for qubit, is_reset in loop.qubits.items() if not is_reset}
        parts = list(zip(loop.parts, qubits_needed(loop.parts, needed | again), strict=True))
        while len(bodies) < loop.times:
            own, records = len(self._places), self._records
            bodies.append([line for part in parts for line in self.part(*part)])
            if own - start >= self._furthest:
                break
            if own == len(self._places) and not any("rec[" in line for line in loop.quiet_lines):
                self._records += (self._records - records) * (loop.times - len(bodies))
                break
        steady = bodies.pop()
        while bodies and bodies[-1] == steady:
            bodies.pop()
        yield from (line for body in bodies for line in body)
        yield from (f"REPEAT{loop.tag} {loop.times - len(bodies)} {{", *steady, "}")

    def _kept(self, line: str, records: int | None = None) -> str:
        if not self._heralded:
            return line
        try:
            line = _RECORD.sub(lambda m: f"rec[{self._places[-int(m[1])] - self._records}]", line)
        except IndexError:
            raise ValueError(f"{line[:60]} looks back before the first result") from None
        if records is None:
            step = parsed(line) if line.startswith(("MPAD", "HERALDED")) else None
            records = len(step.targets.split()) if step else 0
        self._places += range(self._records, self._records + records)
        self._records += records
        return line

    def _operation(self, operation: Operation, is_last: bool) -> Iterator[str]:
        step, qubits = operation.step, operation.qubits
        if not step.targets:
            return
        if operation.results:
            rate = self._rates["readout" if is_last else "measure"]
            yield from self._erased(rate, qubits)
            own, left = sum(step.numbers), rate * (1 - self._heralded)
            step = step._replace(numbers=[own + left - 2 * own * left] if own or left else [])
        if operation.width == 2 and self._loss:
            yield _line(f"I_ERROR[loss]({self._loss!r})", qubits)
        yield self._kept(str(step), operation.results)
        if operation.resets:
            yield from self._noise(
                "Z_ERROR" if step.name[-1] == "X" else "X_ERROR", "reset", qubits
            )
        if operation.width:
            place = "one_qubit" if operation.width == 1 else "two_qubit"
            yield from self._noise(f"DEPOLARIZE{operation.width}", place, qubits)

    def _noise(self, name: str, place: str, qubits: list[int]) -> Iterator[str]:
        rate = self._rates[place]
        yield from self._unheralded(name, rate, qubits)
        yield from self._erased(rate / 2 if name == "DEPOLARIZE2" else rate, qubits)

    def _unheralded(self, name: str, rate: float, qubits: list[int]) -> Iterator[str]:
        if not (qubits and (left := rate * (1 - self._heralded))):
            return
        if name.startswith("DEPOLARIZE") and self._shares != EVEN:
            # On two qubits, a Pauli weighs as its two factors do, and I as the likeliest.
            one = np.array([max(self._shares), *self._shares])
            weights = (np.kron(one, one) if name[-1] == "2" else one)[1:]
            cases = ", ".join(f"{each:.12g}" for each in left * weights / weights.sum())
            yield _line(f"PAULI_CHANNEL_{name[-1]}({cases})", qubits)
        else:
            yield _line(f"{name}({left!r})", qubits)

    def _erased(self, rate: float, qubits: list[int]) -> Iterator[str]:
        if qubits and (erased := rate * self._heralded):
            yield _line(f"HERALDED_ERASE({erased!r})", qubits)
            yield from (f"DETECTOR[herald] rec[{back}]" for back in range(-len(qubits), 0))
            self._records += len(qubits)


def _line(name: str, qubits: Iterable[int]) -> str:
    return " ".join([name, *map(str, qubits)])
