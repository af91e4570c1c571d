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


cdef class Stage(Scratch):
    """Improves a shot in place. An instance holds scratch memory, so it serves one thread."""

    counter_names = ()

    def __cinit__(self, Grid grid not None, *_settings):
        self.grid = grid
        self.sides = grid.sides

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
