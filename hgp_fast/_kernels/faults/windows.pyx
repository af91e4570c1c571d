"""Sliding windows over the pipelines of any instruction set: see windows.pxd."""

cimport cython
from libc.string cimport memcpy, memset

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
    while count > 0:
        size = min(8 - (to & 7), count)
        bits = source[start >> 3]
        if (start & 7) + size > 8:
            bits |= source[(start >> 3) + 1] << 8
        target[to >> 3] |= (bits >> (start & 7) & ((1 << size) - 1)) << (to & 7)
        to, start, count = to + size, start + size, count - size


@cython.final
cdef class Progress:
    """How far some shots have come. Any `Windows` of one decoder can take them on."""

    def __cinit__(self):
        self.inputs, self.spare, self.outputs, self.states = Buffer(), Buffer(), Buffer(), Buffer()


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
        self.event_bytes, self.flip_bytes = bytes_for(self.step_at(self.turns - 1).stop), flip_bytes

    cdef prepare_all(self):
        for pipeline in self.pipelines:
            (<Pipeline>pipeline).prepare_all()

    def take_counts(self):
        return added_counts([each.take_counts() for each in self.pipelines])

    cdef Step step_at(self, int64_t turn) noexcept nogil:
        cdef Py_ssize_t index
        cdef int64_t times, detectors = 0, rounds = 0
        cdef Cycle cycle
        for index in range(self.cycle_count):
            cycle = self.cycles[index]
            times = min(max(turn - cycle.first, 0) // cycle.length, cycle.extra)
            turn -= times * cycle.length
            detectors += times * cycle.detectors
            rounds += times * cycle.rounds
        cdef Step step = self.steps[turn]
        step.first += detectors
        step.stop += detectors
        step.rounds += rounds
        return step

    cdef int decode(self, const Batch* batch) except -1 nogil:
        self.restart(self.own, batch.count)
        self.push(self.own, batch, self.step_at(self.turns - 1).stop)
        self.read(self.own, batch.flips, batch.converged)
        return 0

    cdef int restart(self, Progress progress, Py_ssize_t shots) except -1 nogil:
        cdef Py_ssize_t size = shots * (<Pipeline>self.addresses[self.steps.pipeline]).event_bytes
        progress.shots, progress.received, progress.committed_rounds, progress.turn = shots, 0, 0, 0
        progress.awaited = self.steps.stop
        memset(progress.inputs.resize(size + 1), 0, size)
        size = shots * (self.flip_bytes + 1)
        memset(progress.states.resize(size + 1), 0, size)
        return 0

    cdef int push(self, Progress progress, const Batch* batch, int64_t count) except -1 nogil:
        """The batch has the next `count` events of each shot, and no more than are left."""
        cdef Py_ssize_t shot, width, carry
        cdef int64_t size, done = 0
        cdef Step step
        while progress.turn < self.turns:
            step = self.step_at(progress.turn)
            width = (<Pipeline>self.addresses[step.pipeline]).event_bytes
            carry = width - bytes_for(step.stop - step.first)
            size = min(count - done, step.stop - progress.received)
            for shot in range(progress.shots if size else 0):
                copy_bits(
                    <uint8_t*>progress.inputs.data + shot * width + carry,
                    progress.received - step.first, batch.events + shot * bytes_for(count), done,
                    size,
                )
            done += size
            progress.received += size
            progress.awaited = step.stop - progress.received
            if progress.awaited:
                break
            self.slide(progress, batch)
        return 0

    cdef int slide(self, Progress progress, const Batch* batch) except -1 nogil:
        """Decode the window, which has all its events, and fill the next with what they share."""
        cdef Step following, step = self.step_at(progress.turn)
        cdef void* pipeline = self.addresses[step.pipeline]
        cdef Py_ssize_t shot, index, next_width, shots = progress.shots
        cdef Py_ssize_t width = (<Pipeline>pipeline).event_bytes
        cdef Py_ssize_t answer = (<Pipeline>pipeline).flip_bytes, carry = answer - self.flip_bytes
        cdef uint8_t* row
        cdef Batch window = batch[0]
        window.count, window.first_error = shots, step.first_error
        window.events = <uint8_t*>progress.inputs.data
        window.flips = <uint8_t*>progress.outputs.resize(shots * (answer + 1) + 1)
        window.converged = window.flips + shots * answer
        (<Pipeline>pipeline).decode(&window)
        self.watch.note_work(width * shots)
        for shot in range(shots):
            row = <uint8_t*>progress.states.data + shot * (self.flip_bytes + 1)
            for index in range(self.flip_bytes):
                row[index] ^= window.flips[shot * answer + index]
            row[self.flip_bytes] |= not window.converged[shot]
        progress.turn += 1
        progress.committed_rounds = step.rounds
        if progress.turn == self.turns:
            return 0
        following = self.step_at(progress.turn)
        next_width = (<Pipeline>self.addresses[following.pipeline]).event_bytes
        memset(progress.spare.resize(shots * next_width + 1), 0, shots * next_width)
        for shot in range(shots):
            row = <uint8_t*>progress.spare.data + shot * next_width
            memcpy(row, window.flips + shot * answer + self.flip_bytes, carry)
            copy_bits(
                row + carry, 0,
                window.events + (shot + 1) * width - bytes_for(step.stop - step.first),
                following.first - step.first, step.stop - following.first,
            )
        memcpy(
            progress.inputs.resize(shots * next_width + 1), progress.spare.data, shots * next_width
        )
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

    def push_rows(
        self, Progress progress not None, const uint8_t[:, ::1] events not None, int64_t count,
        uint8_t[:, ::1] flips not None, uint8_t[::1] converged not None, list stop=None,
        tuple changes=None,
    ):
        """It writes what is settled. No shape is checked, and none may be empty."""
        cdef Batch batch
        memset(&batch, 0, sizeof(Batch))
        batch.events = &events[0, 0]
        point_to_changes(&batch, changes)
        self.watch.start(stop)
        with nogil:
            self.push(progress, &batch, count)
            self.read(progress, &flips[0, 0], &converged[0])
