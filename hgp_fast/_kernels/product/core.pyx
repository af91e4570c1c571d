"""The parts of decoding that are the same for every instruction set."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memset

from hgp_fast._kernels.common.base cimport *

import numpy as np

cnp.import_array()

include "priors.pxi"
include "workspace.pxi"
include "python_stage.pxi"


def _largest_and_common(degrees):
    largest = degrees.max(initial=0)
    return largest, largest if (degrees == largest).all() else 0


cdef class Grid(Scratch):
    """The layout of one decoding problem. Read-only, so all threads share it.

    Each side is (check_start, check_bits, bit_start, bit_checks, first_qubit).
    """

    def __init__(self, column_side, row_side):
        cdef Side* side
        for s, description in enumerate((column_side, row_side)):
            check_start, check_bits, bit_start, bit_checks, first_qubit = description
            side = &self.sides[s]
            side.checks = len(check_start) - 1
            side.bits = len(bit_start) - 1
            side.check_rows = (side.checks + 63) // 64 * 64
            side.bit_rows = (side.bits + 63) // 64 * 64
            side.max_check_degree, side.check_degree = _largest_and_common(np.diff(check_start))
            side.max_bit_degree, side.bit_degree = _largest_and_common(np.diff(bit_start))
            side.first_qubit = first_qubit
            side.check_start = <int32_t*>self.copy_of(check_start, np.int32)
            side.check_bits = <int32_t*>self.copy_of(check_bits, np.int32)
            side.bit_start = <int32_t*>self.copy_of(bit_start, np.int32)
            side.bit_checks = <int32_t*>self.copy_of(bit_checks, np.int32)
        for s in range(2):
            side = &self.sides[s]
            side.lanes = self.sides[1 - s].checks
            side.planes = (side.lanes + 63) // 64
            side.bit_step = 1 if s else side.lanes
            side.lane_step = side.bits if s else 1
            self.num_qubits += side.bits * side.lanes
        self.num_checks = self.sides[0].checks * self.sides[1].checks

    cdef furnish(self, Scratch owner, Shot* shot):
        """Give a shot its memory."""
        cdef const Side* sides = self.sides
        shot.flips[0] = <uint64_t*>owner.allocate(first_byte(sides, 2) >> 6, 8)
        shot.flips[1] = shot.flips[0] + (first_byte(sides, 1) >> 6)
        for s in range(2):
            shot.residual[s] = <uint64_t*>owner.allocate(sides[s].planes * sides[s].check_rows, 8)

    def places(self):
        """Each qubit's place in bytes of (bit, lane) that hold both sides; and their size."""
        cdef const Side* side
        cdef Py_ssize_t s, bit, lane
        cdef int32_t[::1] places = np.empty(self.num_qubits, dtype=np.int32)
        for s in range(2):
            side = &self.sides[s]
            for bit in range(side.bits):
                for lane in range(side.lanes):
                    places[qubit_of(side, bit, lane)] = (
                        first_byte(self.sides, s) + byte_of(side.bit_rows, bit, lane)
                    )
        return np.asarray(places), first_byte(self.sides, 2)


cdef class Shortcut(Scratch):
    """Does the work of a method's first stage on many shots at once, with the same bits."""

    cdef void decode(self, Rows rows) noexcept nogil:
        """Rows that it passes over keep their UNTOUCHED."""


cdef class Stage(Scratch):
    """Improves a shot in place. An instance holds scratch memory, so it serves one thread."""

    counter_names = ()

    def __cinit__(self, Grid grid not None, *_settings):
        self.grid = grid
        self.sides = grid.sides
        self.watch = Watch()

    cdef int run(self, Shot* shot) except -1 nogil:
        with gil:
            raise NotImplementedError(f"{type(self).__name__} does not define run")

    cdef int log_flip(self, const Py_ssize_t* qubits, Py_ssize_t count) except -1 nogil:
        with gil:
            self.trace.append([qubits[index] for index in range(count)])
        return 0

    def record_flips(self):
        """Return a list that from now on receives each flip, as a list of qubits."""
        self.tracing = True
        self.trace = []
        return self.trace

    def take_counts(self):
        """The counters since the last call."""
        counts = {name: self.counts[index] for index, name in enumerate(self.counter_names)}
        memset(self.counts, 0, sizeof(self.counts))
        return counts
