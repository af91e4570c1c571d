# Sliding windows: each is a Pipeline of its own, and equal ones are shared.
#
# A window takes a packed row of its *carry* and then a range of the shot's events, and a row with a
# range of its reports. The carry is what the faults committed so far do to its first rounds. It
# gives a row of flips of the observables, in whole bytes, and then the carry of the next.
# Their corrections stand side by side, which needs steps with no cycles.
cimport cython
from libc.stdint cimport int64_t, uint8_t

from hgp_fast._kernels.common.base cimport Buffer
from hgp_fast._kernels.faults.pipeline cimport Batch, Pipeline


cdef struct Step:
    int64_t pipeline
    int64_t first, stop  # detectors
    int64_t first_record, stop_record
    int64_t first_error  # of the model, that its pipeline knows as 0
    int64_t rounds  # that are committed after it


# Some steps are taken `extra` more times, each time so many detectors, records and rounds later.
# Cycles stand in the order of their steps, and share none.
cdef struct Cycle:
    int64_t first, length, extra, detectors, records, rounds


@cython.final
cdef class BitQueue:
    cdef Buffer buffer
    cdef Py_ssize_t shots, stride
    cdef int64_t first
    cdef readonly int64_t received

    cdef int append(self, const uint8_t* rows, int64_t count) except -1 nogil
    cdef void copy(self, int64_t first, int64_t stop, uint8_t* to, Py_ssize_t width) noexcept nogil
    cdef void forget_before(self, int64_t first) noexcept nogil


@cython.final
cdef class Progress:
    cdef readonly BitQueue events, reports
    cdef readonly int64_t committed_rounds
    cdef readonly int64_t events_needed, reports_needed  # in all, for the next window
    cdef int64_t turn
    cdef Py_ssize_t shots, answer_bytes, corrected_bytes
    cdef Buffer inputs, outputs, corrections, states  # A state is the flips, and a byte for a halt.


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
    cdef int push(
        self, Progress progress, const Batch* batch, int64_t events, int64_t reports
    ) except -1 nogil
    cdef int slide(self, Progress progress, Step step, const Batch* batch) except -1 nogil
    cdef void read(self, Progress progress, uint8_t* flips, uint8_t* converged) noexcept nogil
