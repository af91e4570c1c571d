"""Errors of the model that have each mark of a shot once. A *mark* is a part, or a herald."""

cimport cython
from libc.math cimport log, rint
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memset

from hgp_fast._kernels.common.base cimport Buffer, Scratch
from hgp_fast._kernels.common.simd cimport lowest_bit
from hgp_fast._kernels.faults.pipeline cimport *

import numpy as np

cdef enum:
    MARKS = 3  # of an error: its two parts, and its herald; or -1
    IMPOSSIBLE = 100_000_000  # Costs are in millionths of a nat.


cdef struct Candidate:
    uint64_t key  # The least goes first.
    int64_t cost
    int32_t place, error


cdef int by_key(const void* first, const void* second) noexcept nogil:
    cdef const Candidate* one = <Candidate*>first
    cdef const Candidate* other = <Candidate*>second
    return one.place - other.place if one.key == other.key else 2 * (one.key > other.key) - 1


@cython.final
cdef class Cover(Scratch):
    """`by_last` lists the errors by their last mark. `cases` are those of each herald."""

    cdef int32_t* marks
    cdef Sparse by_last, cases
    cdef double* rates
    cdef uint64_t* effects
    cdef Py_ssize_t first_herald
    cdef bint has_heralds

    def __init__(self, marks, by_last, cases, rates, effects):
        self.marks = <int32_t*>self.copy_of(marks.ravel(), "i4")
        self.by_last = sparse_copy(self, by_last, False)
        self.cases = sparse_copy(self, cases, False)
        self.rates = <double*>self.copy_of(rates, "f8")
        self.effects = <uint64_t*>self.copy_of(effects, "u8")
        self.first_herald, self.has_heralds = by_last.shape[0] - cases.shape[0], cases.shape[0] > 0

    def errors(self, uint8_t[:, ::1] rows not None, tuple changes):
        """As compressed rows, from a packed row of marks for each shot, which it overwrites."""
        cdef Py_ssize_t shot, index, count, size = rows.shape[1]
        cdef Buffer listed = Buffer(), candidates = Buffer()
        starts = np.zeros(rows.shape[0] + 1, dtype=np.int64)
        cdef int64_t[::1] start = starts, alone = np.empty(8 * size + 1, dtype=np.int64)
        cdef int32_t* errors
        cdef uint8_t* row
        cdef Batch batch
        memset(&batch, 0, sizeof(Batch))
        point_to_changes(&batch, changes)
        with nogil:
            for shot in range(rows.shape[0]):
                row = &rows[shot, 0]
                count = self.list_candidates(&batch, shot, row, size, candidates, &alone[0])
                count = self.choose(<Candidate*>candidates.data, count, row, &alone[0])
                if self.has_heralds:
                    count = self.absorb(&batch, shot, <Candidate*>candidates.data, count)
                start[shot + 1] = start[shot] + count
                errors = <int32_t*>listed.resize(8 * start[shot + 1]) + start[shot]
                for index in range(count):
                    errors[index] = (<Candidate*>candidates.data)[index].error
        return starts, listed.as_array("i4", start[rows.shape[0]])

    cdef double rate_of(self, const Batch* batch, Py_ssize_t shot, int32_t error) noexcept nogil:
        cdef Py_ssize_t at, row = 0 if batch.shared_priors else shot
        if batch.change_starts != NULL:
            at = first_change(batch, row, error)
            if at < batch.change_starts[row + 1] and batch.changed_errors[at] == error:
                return batch.changed_rates[at]
        return self.rates[error]

    cdef inline int count_marks(self, int32_t error, const uint8_t* row) noexcept nogil:
        """0 unless the row has them all."""
        cdef int index, mark, count = 0
        for index in range(MARKS):
            mark = self.marks[MARKS * <int64_t>error + index]
            if mark >= 0 and not row[mark >> 3] >> (mark & 7) & 1:
                return 0
            count += mark >= 0
        return count

    cdef Py_ssize_t list_candidates(
        self, const Batch* batch, Py_ssize_t shot, const uint8_t* row, Py_ssize_t size,
        Buffer candidates, int64_t* alone,
    ) except -1 nogil:
        """Also what each mark costs `alone`."""
        cdef Py_ssize_t index, mark, edge, marks, count = 0
        cdef uint64_t bits
        cdef int64_t cost
        cdef int32_t error
        cdef double rate
        for index in range(size):
            bits = row[index]
            while bits:
                mark = 8 * index + lowest_bit(bits)
                alone[mark], bits = IMPOSSIBLE, bits & (bits - 1)
                for edge in range(self.by_last.start[mark], self.by_last.start[mark + 1]):
                    error = self.by_last.indices[edge]
                    marks = self.count_marks(error, row)
                    if not marks:
                        continue
                    rate, cost = self.rate_of(batch, shot, error), IMPOSSIBLE
                    if rate > 1e-43:
                        cost = <int64_t>rint(1e6 * log((1 - rate) / rate))
                    if marks == 1:
                        alone[mark] = min(alone[mark], cost)
                    candidates.resize(2 * (count + 1) * sizeof(Candidate))
                    (<Candidate*>candidates.data)[count] = Candidate(0, cost, count, error)
                    count += 1
        return count

    cdef Py_ssize_t choose(
        self, Candidate* candidates, Py_ssize_t count, uint8_t* row, const int64_t* alone
    ) noexcept nogil:
        """Greedily: heralded errors first, and then those that save most over their marks alone."""
        cdef Py_ssize_t index, at, chosen = 0
        cdef const int32_t* marks
        cdef bint is_heralded
        for index in range(count):
            marks = self.marks + MARKS * <int64_t>candidates[index].error
            is_heralded = marks[2] >= 0 and max(marks[0], marks[1]) >= 0
            candidates[index].key = (<uint64_t>(2 - is_heralded) << 40) + candidates[index].cost
            for at in range(MARKS):
                candidates[index].key -= alone[marks[at]] if marks[at] >= 0 else 0
        if count:
            qsort(candidates, count, sizeof(Candidate), by_key)
        for index in range(count):
            if self.count_marks(candidates[index].error, row):
                marks = self.marks + MARKS * <int64_t>candidates[index].error
                for at in range(MARKS):
                    if marks[at] >= 0:
                        row[marks[at] >> 3] ^= 1 << (marks[at] & 7)
                candidates[chosen] = candidates[index]
                chosen += 1
        return chosen

    cdef Py_ssize_t absorb(
        self, const Batch* batch, Py_ssize_t shot, Candidate* chosen, Py_ssize_t count
    ) noexcept nogil:
        """An erasure's X and a plain Z on its qubit are its Y."""
        cdef Py_ssize_t index, edge, herald, plain, kept = 0
        cdef int32_t case
        cdef uint64_t difference
        for index in range(count):
            herald = self.marks[MARKS * <int64_t>chosen[index].error + 2]
            chosen[index].key = self.effects[chosen[index].error] if herald < 0 else 0
        if count:
            qsort(chosen, count, sizeof(Candidate), by_key)
        for index in range(count):
            if chosen[index].key:
                break
            herald = self.marks[MARKS * <int64_t>chosen[index].error + 2] - self.first_herald
            for edge in range(self.cases.start[herald], self.cases.start[herald + 1]):
                case = self.cases.indices[edge]
                difference = self.effects[case] ^ self.effects[chosen[index].error]
                plain = place_of(chosen, count, difference)
                if plain >= 0 and chosen[plain].error >= 0 and self.rate_of(batch, shot, case):
                    chosen[plain].error, chosen[index].error = -1, case
        for index in range(count):
            chosen[kept] = chosen[index]
            kept += chosen[kept].error >= 0
        return kept


cdef Py_ssize_t place_of(const Candidate* sorted, Py_ssize_t count, uint64_t key) noexcept nogil:
    cdef Py_ssize_t middle, low = 0, high = count
    while low < high:
        middle = (low + high) >> 1
        if sorted[middle].key < key:
            low = middle + 1
        else:
            high = middle
    return low if key and low < count and sorted[low].key == key else -1
