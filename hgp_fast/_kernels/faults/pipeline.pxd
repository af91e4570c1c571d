# What goes into the pipeline and comes out of it, and what its stages pass along. It is the same
# for every instruction set; stages.pxi has the way that a shot takes.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from hgp_fast._kernels.common.base cimport Scratch, Watch


cpdef enum:
    # Correlated BP keeps odds as *levels*: this less their logarithm, in half of BP's unit.
    EVEN_LEVEL = 128


cdef struct Sparse:
    const int32_t* start
    const int32_t* indices
    const double* values


# The caller's arrays, with a packed row or an entry for each shot. What is not wanted is NULL.
cdef struct Batch:
    Py_ssize_t count
    const uint8_t* events
    const uint8_t* reports  # of loss, for the records from `first_record` on
    int64_t first_record
    # Other priors, by one of two ways. Either has a row for each shot, or one for all.
    bint shared_priors
    const double* column_rates  # of one matrix: `rates_per_row` is 1 or all of its columns
    Py_ssize_t rates_per_row
    const int64_t* change_starts  # compressed rows of some of the model's errors, and their rates
    const int32_t* changed_errors
    const double* changed_rates
    int64_t first_error  # A window knows only some errors, from this one on. Each row rises.
    # Answers.
    uint8_t* flips
    uint8_t* converged
    uint8_t* undecided  # set where the ensemble ran out of budget, and else left as it is
    double* gaps
    uint8_t* corrections  # the parts of every basis, each in whole bytes


cdef enum Outcome:
    HALTED, CONVERGED, HARD


# A shot on its way. Pairs have an entry for each basis.
cdef struct Shot:
    Py_ssize_t number  # in the batch
    uint64_t* readout  # its events, rearranged: see Tables
    uint64_t* corrections[2]
    const uint8_t* levels[2]  # its priors from correlated BP
    Outcome outcomes[2]
    double gaps[2]  # in nats
    Py_ssize_t first_doubt[2]  # in its engine's list of doubtful spots
    Py_ssize_t doubts[2]
    bint reviewed  # The ensemble has left it a correction in each basis.


# Where a stage takes the priors of a basis from: the model's, with the shot's heralds and changes;
# those, given the other basis's correction; or the shot's levels.
cdef enum Source:
    PLAIN, INFORMED, CORRELATED


# What makes a shot too HARD to finish with its present priors.
cdef struct Gate:
    Py_ssize_t heavy_weight, heavy_share, least_searched, least_rise


# One basis of some shots goes through BP, local OSD and, if asked, the relay and the gap search.
# The ensemble may follow the relay.
cdef struct Stage:
    const Batch* batch
    Source source
    const Gate* gate  # or NULL
    bint relay, gap


cdef class Pipeline(Scratch):
    cdef readonly Py_ssize_t event_bytes, report_bytes, flip_bytes, correction_bytes
    cdef Watch watch
    cdef uint8_t* packed  # the events and the flips of `predict_shot`

    cdef int decode(self, const Batch* batch) except -1 nogil
    cdef prepare_all(self, bint changes)


cdef point_to_changes(Batch* batch, tuple changes)
cdef dict added_counts(list counts)
cdef Sparse sparse_copy(Scratch owner, matrix, bint valued) except *


cdef inline Py_ssize_t first_change(
    const Batch* batch, Py_ssize_t row, int64_t error
) noexcept nogil:
    """Of this error or a later one."""
    cdef Py_ssize_t middle, low = batch.change_starts[row], high = batch.change_starts[row + 1]
    while low < high:
        middle = (low + high) >> 1
        if batch.changed_errors[middle] < error:
            low = middle + 1
        else:
            high = middle
    return low
