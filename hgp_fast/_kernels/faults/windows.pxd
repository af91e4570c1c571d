# Sliding windows: each is a Pipeline of its own, and equal ones are shared.
#
# A window takes a packed row of its *carry* and then a range of the shot's events. The carry is
# what the faults committed so far do to its first rounds. It gives a row of flips of the
# observables, in whole bytes, and then the carry of the next.
cimport cython
from libc.stdint cimport int64_t, uint8_t

from hgp_fast._kernels.common.base cimport Buffer
from hgp_fast._kernels.faults.pipeline cimport Batch, Pipeline


cdef struct Step:
    int64_t pipeline
    int64_t first, stop  # detectors
    int64_t first_error  # of the model, that its pipeline knows as 0
    int64_t rounds  # that are committed after it


# Some steps are taken `extra` more times, each time so many detectors and rounds later.
# Cycles stand in the order of their steps, and share none.
cdef struct Cycle:
    int64_t first, length, extra, detectors, rounds


@cython.final
cdef class Progress:
    cdef readonly Py_ssize_t shots
    cdef readonly int64_t received, committed_rounds
    cdef readonly int64_t awaited  # events, that the next window lacks
    cdef int64_t turn
    cdef Buffer inputs, spare, outputs, states  # A state is the flips, and a byte for a halt.


cdef class Windows(Pipeline):
    cdef list pipelines
    cdef void** addresses
    cdef Step* steps
    cdef int64_t turns
    cdef Cycle* cycles
    cdef Py_ssize_t cycle_count
    cdef Progress own

    cdef Step step_at(self, int64_t turn) noexcept nogil
    cdef int restart(self, Progress progress, Py_ssize_t shots) except -1 nogil
    cdef int push(self, Progress progress, const Batch* batch, int64_t count) except -1 nogil
    cdef int slide(self, Progress progress, const Batch* batch) except -1 nogil
    cdef void read(self, Progress progress, uint8_t* flips, uint8_t* converged) noexcept nogil
