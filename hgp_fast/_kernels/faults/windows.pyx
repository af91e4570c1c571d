"""Sliding windows over the pipelines of any instruction set: see windows.pxd."""

cimport cython
from libc.string cimport memcpy, memmove, memset

from hgp_fast._kernels.common.base cimport Watch
from hgp_fast._kernels.faults.pipeline cimport added_counts, point_to_changes

import numpy as np


cdef inline Py_ssize_t bytes_for(int64_t bits) noexcept nogil:
    return (bits + 7) >> 3


cdef void copy_bits(
    uint8_t* target, int64_t to, const uint8_t* source, int64_t start, int64_t count
) noexcept nogil:
    """Onto zeros. It touches no byte beyond the bits."""
    cdef int64_t size
    cdef unsigned int bits
    if count >= 8 and not (to | start) & 7:
        size = count & ~7
        memcpy(target + (to >> 3), source + (start >> 3), size >> 3)
        to, start, count = to + size, start + size, count - size
    while count > 0:
        size = min(8 - (to & 7), count)
        bits = source[start >> 3]
        if (start & 7) + size > 8:
            bits |= source[(start >> 3) + 1] << 8
        target[to >> 3] |= (bits >> (start & 7) & ((1 << size) - 1)) << (to & 7)
        to, start, count = to + size, start + size, count - size


@cython.final
cdef class BitQueue:
    """A packed row for each shot, with its bits from `first` up to those `received`."""

    def __cinit__(self):
        self.buffer = Buffer()

    cdef int append(self, const uint8_t* rows, int64_t count) except -1 nogil:
        cdef Py_ssize_t shot, used = bytes_for(self.received - self.first), before = self.stride
        cdef Py_ssize_t needed = bytes_for(self.received + count - self.first)
        if needed > self.stride:
            self.stride = needed + used
        cdef uint8_t* data = <uint8_t*>self.buffer.resize(self.shots * self.stride + 1)
        cdef uint8_t* row
        for shot in range(self.shots - 1, -1, -1):
            row = data + shot * self.stride
            if self.stride > before:
                memmove(row, data + shot * before, used)
            memset(row + used, 0, needed - used)
            copy_bits(row, self.received - self.first, rows + shot * bytes_for(count), 0, count)
        self.received += count
        return 0

    cdef void copy(self, int64_t first, int64_t stop, uint8_t* to, Py_ssize_t width) noexcept nogil:
        cdef Py_ssize_t shot
        cdef const uint8_t* data = <uint8_t*>self.buffer.data
        for shot in range(self.shots):
            copy_bits(
                to + shot * width, 0, data + shot * self.stride, first - self.first, stop - first
            )

    cdef void forget_before(self, int64_t first) noexcept nogil:
        cdef Py_ssize_t shot, dropped = (first - self.first) >> 3
        cdef Py_ssize_t kept = bytes_for(self.received - self.first) - dropped
        cdef uint8_t* data = <uint8_t*>self.buffer.data
        if dropped >= max(kept, 1):  # so that each bit is moved about once
            for shot in range(self.shots):
                memmove(data + shot * self.stride, data + shot * self.stride + dropped, kept)
            self.first += 8 * dropped


@cython.final
cdef class Progress:
    """How far some shots have come. Any `Windows` with the same steps can take them on."""

    def __cinit__(self):
        self.events, self.reports = BitQueue(), BitQueue()
        self.inputs, self.outputs, self.states = Buffer(), Buffer(), Buffer()
        self.corrections = Buffer()


cdef class Windows(Pipeline):
    """All of `pipelines` have this `watch`. There is a row for each Step and each Cycle."""

    def __init__(self, list pipelines, Watch watch, steps, cycles, Py_ssize_t flip_bytes):
        self.pipelines, self.watch, self.own = pipelines, watch, Progress()
        self.addresses = <void**>self.reserve(len(pipelines), sizeof(void*))
        for index, pipeline in enumerate(pipelines):
            self.addresses[index] = <void*><Pipeline?>pipeline
        self.steps = <Step*>self.copy_of(steps.ravel(), "i8")
        self.cycles, self.cycle_count = <Cycle*>self.copy_of(np.ravel(cycles), "i8"), len(cycles)
        self.turns = len(steps) + sum([each.extra * each.length for each in cycles])
        cdef Step last = self.step_at(self.turns - 1)
        self.event_bytes, self.report_bytes = bytes_for(last.stop), bytes_for(last.stop_record)
        self.flip_bytes = flip_bytes
        self.correction_bytes = sum([pipelines[at].correction_bytes for at in steps[:, 0]])

    cdef prepare_all(self, bint changes):
        for pipeline in self.pipelines:
            (<Pipeline>pipeline).prepare_all(changes)

    def take_counts(self):
        return added_counts([each.take_counts() for each in self.pipelines])

    cdef Step step_at(self, int64_t turn) noexcept nogil:
        cdef Py_ssize_t index
        cdef int64_t times, detectors = 0, records = 0, rounds = 0
        cdef Cycle cycle
        for index in range(self.cycle_count):
            cycle = self.cycles[index]
            times = min(max(turn - cycle.first, 0) // cycle.length, cycle.extra)
            turn -= times * cycle.length
            detectors += times * cycle.detectors
            records += times * cycle.records
            rounds += times * cycle.rounds
        cdef Step step = self.steps[turn]
        step.first += detectors
        step.stop += detectors
        step.first_record += records
        step.stop_record += records
        step.rounds += rounds
        return step

    cdef int decode(self, const Batch* batch) except -1 nogil:
        cdef Step last = self.step_at(self.turns - 1)
        self.restart(self.own, batch.count)
        self.push(self.own, batch, last.stop, last.stop_record)
        self.read(self.own, batch.flips, batch.converged)
        return 0

    cdef int restart(self, Progress progress, Py_ssize_t shots) except -1 nogil:
        cdef Py_ssize_t size = shots * (self.flip_bytes + 1)
        progress.shots = progress.events.shots = progress.reports.shots = shots
        progress.events.first = progress.events.received = progress.events.stride = 0
        progress.reports.first = progress.reports.received = progress.reports.stride = 0
        progress.committed_rounds, progress.turn, progress.answer_bytes = 0, 0, self.flip_bytes
        progress.corrected_bytes = 0
        progress.events_needed, progress.reports_needed = self.steps.stop, self.steps.stop_record
        memset(progress.states.resize(size + 1), 0, size)
        progress.outputs.resize(size + 1)
        return 0

    cdef int push(
        self, Progress progress, const Batch* batch, int64_t events, int64_t reports
    ) except -1 nogil:
        """The batch has so many next events and reports of each shot, and no more than are left."""
        cdef Step step
        progress.events.append(batch.events, events)
        progress.reports.append(batch.reports, reports)
        while progress.turn < self.turns:
            step = self.step_at(progress.turn)
            progress.events_needed, progress.reports_needed = step.stop, step.stop_record
            progress.events.forget_before(step.first)
            progress.reports.forget_before(step.first_record)
            if step.stop > progress.events.received or step.stop_record > progress.reports.received:
                break
            self.slide(progress, step, batch)
        return 0

    cdef int slide(self, Progress progress, Step step, const Batch* batch) except -1 nogil:
        """Decode the window, which has all that it needs."""
        cdef void* pipeline = self.addresses[step.pipeline]
        cdef Py_ssize_t shot, index, shots = progress.shots
        cdef Py_ssize_t width = (<Pipeline>pipeline).event_bytes
        cdef Py_ssize_t reports = (<Pipeline>pipeline).report_bytes
        cdef Py_ssize_t answer = (<Pipeline>pipeline).flip_bytes
        cdef uint8_t* row = <uint8_t*>progress.inputs.resize(shots * (width + reports) + 1)
        cdef Batch window = batch[0]
        window.count, window.events, window.reports = shots, row, row + shots * width
        window.first_error, window.first_record = step.first_error, step.first_record
        memset(row, 0, shots * (width + reports))
        for shot in range(shots):
            memcpy(
                row + shot * width,
                <uint8_t*>progress.outputs.data + shot * progress.answer_bytes + self.flip_bytes,
                progress.answer_bytes - self.flip_bytes,
            )
        index = width - bytes_for(step.stop - step.first)
        progress.events.copy(step.first, step.stop, row + index, width)
        progress.reports.copy(step.first_record, step.stop_record, row + shots * width, reports)
        window.flips = <uint8_t*>progress.outputs.resize(shots * (answer + 1) + 1)
        window.converged, progress.answer_bytes = window.flips + shots * answer, answer
        cdef Py_ssize_t size = (<Pipeline>pipeline).correction_bytes
        if batch.corrections != NULL:
            window.corrections = <uint8_t*>progress.corrections.resize(shots * size)
            memset(window.corrections, 0, shots * size)
        (<Pipeline>pipeline).decode(&window)
        self.watch.note_work(width * shots)
        for shot in range(shots):
            row = <uint8_t*>progress.states.data + shot * (self.flip_bytes + 1)
            for index in range(self.flip_bytes):
                row[index] ^= window.flips[shot * answer + index]
            row[self.flip_bytes] |= not window.converged[shot]
            if batch.corrections != NULL:
                row = batch.corrections + shot * self.correction_bytes + progress.corrected_bytes
                memcpy(row, window.corrections + shot * size, size)
        progress.turn += 1
        progress.corrected_bytes += size
        progress.committed_rounds = step.rounds
        return 0

    cdef void read(self, Progress progress, uint8_t* flips, uint8_t* converged) noexcept nogil:
        cdef Py_ssize_t shot
        cdef const uint8_t* row
        for shot in range(progress.shots):
            row = <uint8_t*>progress.states.data + shot * (self.flip_bytes + 1)
            memcpy(flips + shot * self.flip_bytes, row, self.flip_bytes)
            converged[shot] = not row[self.flip_bytes]

    def start(self, Py_ssize_t shots):
        cdef Progress progress = Progress()
        self.restart(progress, shots)
        return progress

    def can_take(self, Progress progress not None):
        """Whether these windows fit onto those that the shots have been through."""
        if not 0 < progress.turn < self.turns:
            return not progress.turn or progress.events_needed == self.step_at(self.turns - 1).stop
        cdef Step step = self.step_at(progress.turn)
        carry = self.pipelines[step.pipeline].event_bytes - bytes_for(step.stop - step.first)
        return (
            carry == progress.answer_bytes - self.flip_bytes
            and (step.stop, step.stop_record) == (progress.events_needed, progress.reports_needed)
            and step.first >= progress.events.first and step.first_record >= progress.reports.first
        )

    def push_piece(
        self, Progress progress not None, piece, uint8_t[:, ::1] flips not None,
        uint8_t[::1] converged not None, list stop=None, tuple changes=None,
        uint8_t[::1] undecided=None,
    ):
        """It writes what is settled. No shape is checked."""
        cdef const uint8_t[:, ::1] events = piece.events, reports = piece.lost
        cdef int64_t detectors = piece.detectors, records = piece.records
        cdef Batch batch
        memset(&batch, 0, sizeof(Batch))
        batch.events = &events[0, 0] if detectors else &flips[0, 0]
        batch.reports = &reports[0, 0] if records else &flips[0, 0]
        if undecided is not None:
            batch.undecided = &undecided[0]
        point_to_changes(&batch, changes)
        self.watch.start(stop)
        with nogil:
            self.push(progress, &batch, detectors, records)
            self.read(progress, &flips[0, 0], &converged[0])
