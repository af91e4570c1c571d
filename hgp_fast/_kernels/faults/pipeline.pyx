"""The way from arrays into the compiled pipeline of any instruction set."""

from libc.string cimport memcpy, memset

from hgp_fast._kernels.common.simd cimport *

include "../common/bits.pxi"

cdef enum:
    SPARE = 24  # bytes after a packed row, since whole words are moved


cdef class Pipeline(Scratch):
    """One thread's memory. After an exception it must not be used again."""

    cdef int decode(self, const Batch* batch) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef prepare_all(self, bint changes):
        """Build now what a shot would otherwise take the GIL for, also with `changes` of priors."""

    def decode_rows(
        self, const uint8_t[:, ::1] events not None, uint8_t[::1] converged not None,
        uint8_t[:, ::1] flips=None, double[::1] gaps=None, uint8_t[:, ::1] corrections=None,
        const double[:, ::1] column_rates=None, tuple changes=None, list stop=None,
        const uint8_t[:, ::1] reports=None, uint8_t[::1] undecided=None,
    ):
        """See Batch. No shape is checked. It gives up if the list `stop` gets an entry."""
        cdef Batch batch
        memset(&batch, 0, sizeof(Batch))
        batch.count = events.shape[0]
        if not batch.count:
            return
        batch.converged = &converged[0]
        if undecided is not None:
            batch.undecided = &undecided[0]
        if self.event_bytes:
            batch.events = &events[0, 0]
        if self.report_bytes:
            batch.reports = &reports[0, 0]
        if flips is not None and self.flip_bytes:
            batch.flips = &flips[0, 0]
        if gaps is not None:
            batch.gaps = &gaps[0]
        if corrections is not None and self.correction_bytes:
            batch.corrections = &corrections[0, 0]
        if column_rates is not None and self.correction_bytes:
            batch.column_rates, batch.rates_per_row = &column_rates[0, 0], column_rates.shape[1]
            batch.shared_priors = column_rates.shape[0] == 1
        point_to_changes(&batch, changes)
        self.watch.start(stop)
        with nogil:
            self.decode(&batch)

    def predict_shot(self, const uint8_t[::1] events not None, uint8_t[::1] flips not None):
        """A byte for each bit, with the model's priors. It spares a call the arrays above."""
        cdef uint8_t converged
        cdef Batch batch
        if self.packed == NULL:
            self.packed = <uint8_t*>self.allocate(self.event_bytes + self.flip_bytes + 2 * SPARE, 1)
        memset(&batch, 0, sizeof(Batch))
        batch.count, batch.events, batch.converged = 1, self.packed, &converged
        batch.flips = self.packed + self.event_bytes + SPARE
        self.watch.start(None)
        with nogil:
            if events.shape[0]:
                pack_bytes(&events[0], events.shape[0], self.packed)
            self.decode(&batch)
            if flips.shape[0]:
                unpack_bytes(batch.flips, flips.shape[0], &flips[0])


cdef point_to_changes(Batch* batch, tuple changes):
    """The arrays must outlive the batch."""
    cdef const int64_t[::1] starts
    cdef const int32_t[::1] errors
    cdef const double[::1] rates
    if changes is not None and len(changes[1]):
        starts, errors, rates = changes
        batch.change_starts, batch.shared_priors = &starts[0], starts.shape[0] == 2
        batch.changed_errors, batch.changed_rates = &errors[0], &rates[0]


cdef dict added_counts(list counts):
    """Each has counters by stage, as `take_counts` gives them for the work since its last call."""
    total = {}
    for each in counts:
        for stage, counters in each.items():
            for name, count in counters.items():
                total[stage][name] = total.setdefault(stage, {}).get(name, 0) + count
    return total


cdef Sparse sparse_copy(Scratch owner, matrix, bint valued) except *:
    return Sparse(
        <int32_t*>owner.copy_of(matrix.indptr, "i4"), <int32_t*>owner.copy_of(matrix.indices, "i4"),
        <double*>owner.copy_of(matrix.data if valued else [], "f8"),
    )
