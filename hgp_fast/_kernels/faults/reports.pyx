"""The step from reports of lost atoms to events and priors, before any pipeline."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from hgp_fast._kernels.common.base cimport Buffer, Scratch
from hgp_fast._kernels.common.simd cimport lowest_bit
from hgp_fast._kernels.faults.pipeline cimport *

import numpy as np


cdef inline void toggle(uint8_t* row, Py_ssize_t bit) noexcept nogil:
    row[bit >> 3] ^= 1 << (bit & 7)


@cython.final
cdef class ReportTable(Scratch):
    """As `Reports` of _model/reports.py, with the model's `rates`."""

    cdef Py_ssize_t records, errors, detectors, observables
    cdef Sparse raised, events, flips, result_events, result_flips
    cdef uint8_t* of_atoms
    cdef double* rates

    def __init__(self, reports, rates):
        (self.records, self.errors), self.detectors = reports.raised.shape, reports.events.shape[1]
        self.observables = reports.flips.shape[1]
        self.raised = sparse_copy(self, reports.raised, True)
        self.events = sparse_copy(self, reports.events, False)
        self.flips = sparse_copy(self, reports.flips, False)
        if reports.results:
            self.result_events = sparse_copy(self, reports.results[0], False)
            self.result_flips = sparse_copy(self, reports.results[1], False)
        self.of_atoms = <uint8_t*>self.copy_of(reports.of_atoms, "u1")
        self.rates = <double*>self.copy_of(rates, "f8")


@cython.final
cdef class WithReports(Pipeline):
    cdef Pipeline inner
    cdef ReportTable table
    cdef Buffer rows, starts, changed_errors, changed_rates, vectors
    cdef Py_ssize_t shift_bytes
    cdef uint8_t* voided  # or NULL: a bit for each record of the shot
    cdef int32_t* reported  # the records of one shot
    cdef double* rates  # [error]
    cdef uint64_t* is_changed
    cdef int64_t* owners  # [detector]: the vector whose pivot it is

    def __init__(self, Pipeline inner, ReportTable table not None):
        """With no `inner`, it serves only for `reframe`."""
        self.inner, self.table, self.report_bytes = inner, table, (table.records + 7) // 8
        self.event_bytes = (table.detectors + 7) // 8
        self.shift_bytes = (table.observables + 7) // 8
        if inner is not None:
            self.watch, self.flip_bytes = inner.watch, inner.flip_bytes
            self.correction_bytes = inner.correction_bytes
        self.rows, self.starts, self.vectors = Buffer(), Buffer(), Buffer()
        self.changed_errors, self.changed_rates = Buffer(), Buffer()
        self.reported = <int32_t*>self.reserve(table.records, 4)
        self.rates = <double*>self.allocate(table.errors, 8)
        self.is_changed = <uint64_t*>self.allocate(table.errors // 64 + 1, 8)
        self.owners = <int64_t*>self.reserve(table.detectors, 8)

    cdef prepare_all(self, bint changes):
        self.inner.prepare_all(True)

    def take_counts(self):
        return self.inner.take_counts()

    cdef int decode(self, const Batch* batch) except -1 nogil:
        cdef Py_ssize_t shot, index
        cdef Batch own
        cdef const uint8_t* shift = self.prepare(batch, &own, NULL)
        self.inner.decode(&own)
        for shot in range(batch.count):
            for index in range(self.shift_bytes):
                batch.flips[shot * self.flip_bytes + index] ^= shift[index]
            shift += self.shift_bytes
        return 0

    def reframe(self, const uint8_t[:, ::1] events, const uint8_t[:, ::1] reports, tuple changes):
        """The events and the changes that the pipeline gets, and the results that were flipped."""
        cdef Batch own, batch
        voided = np.zeros((events.shape[0], self.report_bytes), dtype=np.uint8)
        cdef uint8_t[:, ::1] view = voided
        memset(&batch, 0, sizeof(Batch))
        batch.count, batch.reports = events.shape[0], &reports[0, 0]
        batch.events = &events[0, 0] if self.event_bytes else NULL
        point_to_changes(&batch, changes)
        self.prepare(&batch, &own, &view[0, 0])
        starts = self.starts.as_array("i8", batch.count + 1)
        count = starts[batch.count]
        errors = self.changed_errors.as_array("i4", count)
        changes = starts, errors, self.changed_rates.as_array("f8", count)
        rows = self.rows.as_array("u1", batch.count * self.event_bytes)
        return rows.reshape(batch.count, self.event_bytes), changes, voided

    cdef uint8_t* prepare(self, const Batch* batch, Batch* own, uint8_t* voided) except NULL nogil:
        """Fills the inner pipeline's batch, and returns the flips that were taken off."""
        cdef Py_ssize_t shot, count, size = batch.count * self.event_bytes
        cdef uint8_t* events = <uint8_t*>self.rows.resize(size + batch.count * self.shift_bytes)
        cdef uint8_t* flips = events + size
        cdef int64_t* starts = <int64_t*>self.starts.resize(8 * batch.count + 8)
        if size:
            memcpy(events, batch.events, size)
        memset(flips, 0, batch.count * self.shift_bytes)
        starts[0] = 0
        for shot in range(batch.count):
            count = self.list_reports(batch, shot)
            self.voided = voided + shot * self.report_bytes if voided else NULL
            self.take_off(count, events + shot * self.event_bytes, flips + shot * self.shift_bytes)
            starts[shot + 1] = self.raise_rates(count, batch, shot, starts[shot])
        own[0] = batch[0]
        own.events, own.first_error, own.shared_priors = events, 0, False
        own.change_starts = starts if starts[batch.count] else NULL
        own.changed_errors = <int32_t*>self.changed_errors.data
        own.changed_rates = <double*>self.changed_rates.data
        return flips

    cdef Py_ssize_t list_reports(self, const Batch* batch, Py_ssize_t shot) except -1 nogil:
        cdef Py_ssize_t index, record, count = 0
        cdef uint64_t bits
        for index in range(self.report_bytes):
            bits = batch.reports[shot * self.report_bytes + index]
            while bits:
                self.reported[count] = record = 8 * index + lowest_bit(bits)
                count, bits = count + 1, bits & (bits - 1)
                if not self.table.of_atoms[record]:
                    with gil:
                        raise ValueError(
                            f"lost is set for record {batch.first_record + record}, which measures "
                            "no atom; expected 0"
                        )
        return count

    cdef int take_off(self, Py_ssize_t count, uint8_t* events, uint8_t* flips) except -1 nogil:
        """The errors that count as happened, and what was recorded for the lost atoms."""
        cdef Py_ssize_t index
        for index in range(count):
            toggle_row(self.table.events, self.reported[index], events)
            toggle_row(self.table.flips, self.reported[index], flips)
        if self.table.result_events.start != NULL and count:
            self.void_results(count, events, flips)
        return 0

    cdef int void_results(self, Py_ssize_t count, uint8_t* events, uint8_t* flips) except -1 nogil:
        """Eliminate among the lost results, and flip those that clear each pivot in the events.

        A vector is its size, its detectors, and then its records, which count on from those.
        """
        cdef Sparse results = self.table.result_events
        cdef Py_ssize_t place, index, size, used = 1, detectors = self.table.detectors
        cdef int32_t record, entry
        cdef int32_t* pool = NULL
        memset(self.owners, 0, 8 * detectors)
        for place in range(count):
            record = self.reported[place]
            size = results.start[record + 1] - results.start[record]
            pool = <int32_t*>self.vectors.resize(8 * (used + size + 2))
            pool[used], pool[used + size + 1] = size + 1, detectors + record
            memcpy(pool + used + 1, results.indices + results.start[record], 4 * size)
            while pool[used + 1] < detectors and self.owners[pool[used + 1]]:
                index = self.owners[pool[used + 1]]
                size = 2 * (pool[used] + pool[index]) + 2
                pool = <int32_t*>self.vectors.resize(8 * (used + size))
                add_vector(pool + used, pool + index)
            if pool[used + 1] < detectors:
                self.owners[pool[used + 1]] = used
                used += pool[used] + 1
        for place in range(detectors):
            if self.owners[place] and events[place >> 3] >> (place & 7) & 1:
                for index in range(pool[self.owners[place]]):
                    entry = pool[self.owners[place] + 1 + index]
                    if entry < detectors:
                        toggle(events, entry)
                        continue
                    toggle_row(self.table.result_flips, entry - detectors, flips)
                    if self.voided:
                        toggle(self.voided, entry - detectors)
        return 0

    cdef int64_t raise_rates(
        self, Py_ssize_t count, const Batch* batch, Py_ssize_t shot, int64_t done
    ) except -1 nogil:
        """Append the shot's changes. Where the caller has one too, the higher rate holds."""
        cdef Sparse raised = self.table.raised
        cdef Py_ssize_t index, edge, error, most = 0, row = 0 if batch.shared_priors else shot
        cdef int64_t given = 0, last = 0
        cdef double rate
        for index in range(count):
            for edge in range(
                raised.start[self.reported[index]], raised.start[self.reported[index] + 1]
            ):
                error, most = raised.indices[edge], most + 1
                self.rates[error] += raised.values[edge]
                self.is_changed[error >> 6] |= <uint64_t>1 << (error & 63)
        if batch.change_starts != NULL:
            given = first_change(batch, row, batch.first_error)
            last = first_change(batch, row, batch.first_error + self.table.errors)
        for index in range(given, last):
            error = batch.changed_errors[index] - batch.first_error
            self.is_changed[error >> 6] |= <uint64_t>1 << (error & 63)
        most += done + last - given
        cdef int32_t* errors = <int32_t*>self.changed_errors.resize(4 * most)
        cdef double* rates = <double*>self.changed_rates.resize(8 * most)
        for index in range(self.table.errors // 64 + 1):
            while self.is_changed[index]:
                error = 64 * index + lowest_bit(self.is_changed[index])
                self.is_changed[index] &= self.is_changed[index] - 1
                rate, self.rates[error] = self.rates[error], 0
                if rate:
                    rate = min(rate + self.table.rates[error], 0.5)
                if given < last and batch.changed_errors[given] - batch.first_error == error:
                    rate, given = max(rate, batch.changed_rates[given]), given + 1
                errors[done], rates[done] = error, rate
                done += 1
        return done


cdef inline void toggle_row(Sparse matrix, Py_ssize_t row, uint8_t* target) noexcept nogil:
    cdef Py_ssize_t edge
    for edge in range(matrix.start[row], matrix.start[row + 1]):
        toggle(target, matrix.indices[edge])


cdef void add_vector(int32_t* target, const int32_t* source) noexcept nogil:
    """It uses the room after the target."""
    cdef int32_t* merged = target + target[0] + 1
    cdef Py_ssize_t index, own = 1, other = 1, size = 0
    while own <= target[0] or other <= source[0]:
        if other > source[0] or (own <= target[0] and target[own] < source[other]):
            merged[size] = target[own]
            size, own = size + 1, own + 1
        elif own > target[0] or source[other] < target[own]:
            merged[size] = source[other]
            size, other = size + 1, other + 1
        else:
            own, other = own + 1, other + 1
    for index in range(size):
        target[1 + index] = merged[index]
    target[0] = size
