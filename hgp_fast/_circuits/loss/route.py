"""A short program for a long circuit, and the way through it that makes the long one."""

from collections.abc import Iterator
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels.common.loss import Kind
from ..loops import USUAL_PERIODS, PeriodicCircuit
from .css_frames import paulis_after_gates
from .program import Program


class Route(NamedTuple):
    program: Program
    paulis: NDArray[np.uint8] | None  # see css_frames.py
    legs: list[tuple[range, int]]  # of the program's marks, and how often each is gone through

    def marks(self) -> Iterator[int]:
        """The mark that each piece starts from."""
        return chain.from_iterable(chain.from_iterable(repeat(*leg) for leg in self.legs))


def is_plain_css(route: Route) -> bool:
    """Whether no Pauli of the circuit is ever Y, or changes its sign."""
    names = {step.name for step in route.program.steps if step.kind <= Kind.MEASURE_RESET}
    plain = {"H", "CX", "CZ", "XCX", "XCZ", "M", "MX", "R", "RX", "MR", "MRX"}
    return names <= plain and route.paulis is not None


def route_of(circuit: Any) -> Route:
    if route := _shortened(PeriodicCircuit(circuit)):
        return route
    program = Program(circuit)
    return Route(program, paulis_after_gates(program), [(range(1), 1)])


def _shortened(loops: PeriodicCircuit) -> Route | None:
    """A long loop keeps three periods and more, and goes round the second again and again."""
    period, times, legs, repeated = USUAL_PERIODS, loops.times, [], []
    for at, segment in enumerate(loops.segments):
        extra = max(segment.times // period - 3, 0) * (segment.looked_back_over < period)
        first, times[at] = sum(times[:at]), segment.times - extra * period
        if extra:
            repeated.append(first + period)
            legs += [(range(first, first + 2 * period), 1)]
            legs += [(range(first + period, first + 2 * period), extra)]
        legs += [(range(first + 2 * period * bool(extra), first + times[at]), 1)]
    if times == loops.times:
        return None
    program = Program(loops.shortened(times), zip(loops.bodies, times, strict=True))
    if (paulis := paulis_after_gates(program)) is None:
        return None
    ends = np.cumsum([0, *(len(step.targets) for step in program.steps)])
    for mark in repeated:
        first, second, stop = (ends[program.marks[mark + each * period].steps] for each in range(3))
        if not np.array_equal(paulis[first:second], paulis[second:stop]):
            return None
    return Route(program, paulis, legs)
