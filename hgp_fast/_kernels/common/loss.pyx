"""Lost atoms: a Pauli frame simulator that skips their gates, and their results made void."""

cimport cython
from libc.math cimport log, log1p
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from hgp_fast._kernels.common.base cimport Buffer, Scratch, mix
from hgp_fast._kernels.common.simd cimport lowest_bit

import numpy as np

cpdef enum Kind:
    GATE_1, PAULI, GATE_2, MEASURE, RESET, MEASURE_RESET, PAD
    NOISE_1, HERALDED, NOISE_2, CORRELATED, ELSE_CORRELATED, LOSS, CHECK


# A Pauli has X in its low bit and Z in the next. `code` is a gate's images of X and Z, in four bits
# each; or a Pauli; or the basis. `chances` are those of a channel's Paulis, each added to the last.
cdef struct Step:
    int64_t kind, code, first, stop, chances


cdef struct Frames:  # of 64 shots
    uint64_t state  # of the random numbers
    uint64_t* paulis  # [qubit][X, Z]
    uint64_t* gone
    uint64_t* results
    uint64_t* reports  # [record]
    uint64_t* losses  # [target of a LOSS]
    Py_ssize_t records, sites
    uint64_t chained  # where a chain of correlated errors has had its one


cdef inline uint64_t draw(Frames* frames) noexcept nogil:
    frames.state += 0x9E3779B97F4A7C15ULL
    return mix(frames.state)


cdef inline double uniform(Frames* frames) noexcept nogil:
    return ((draw(frames) >> 11) + 0.5) / 2.0 ** 53


cdef inline int64_t next_hit(Frames* frames, int64_t last, double rate) noexcept nogil:
    if rate <= 0:
        return <int64_t>1 << 60
    if rate >= 1:
        return last + 1
    return last + 1 + <int64_t>min(log(uniform(frames)) / log1p(-rate), 1e18)


cdef inline void apply(Frames* frames, int32_t qubit, int64_t pauli, uint64_t shots) noexcept nogil:
    frames.paulis[2 * qubit] ^= shots * (pauli & 1)
    frames.paulis[2 * qubit + 1] ^= shots * (pauli >> 1 & 1)


cdef inline void conjugate(
    Frames* frames, const int32_t* qubits, int count, int64_t images, uint64_t shots
) noexcept nogil:
    cdef uint64_t before[4]
    cdef int index, other
    for index in range(2 * count):
        before[index] = frames.paulis[2 * qubits[index >> 1] + (index & 1)] & shots
    for index in range(2 * count):
        for other in range(count):
            apply(
                frames, qubits[other], (images >> 4 * index ^ 1 << index) >> 2 * other,
                before[index],
            )


cdef void run_gates(
    Frames* frames, Step step, const int32_t* targets, const uint8_t* paulis
) noexcept nogil:
    """`paulis` follow the gates on two qubits, and are skipped with them."""
    cdef Py_ssize_t at = step.first
    cdef int32_t qubit
    cdef uint64_t gone
    while at < step.stop:
        qubit = targets[at]
        gone = 0 if step.kind == PAD else frames.gone[qubit]
        if step.kind == GATE_1:
            conjugate(frames, targets + at, 1, step.code, ~gone)
        elif step.kind == PAULI:
            apply(frames, qubit, step.code, ~gone)
        elif step.kind == GATE_2:
            gone |= frames.gone[targets[at + 1]]
            conjugate(frames, targets + at, 2, step.code, ~gone)
            if paulis[at] | paulis[at + 1]:
                apply(frames, qubit, paulis[at], ~gone)
                apply(frames, targets[at + 1], paulis[at + 1], ~gone)
            at += 1
        elif step.kind != RESET:
            frames.results[frames.records], frames.reports[frames.records] = 0, gone
            frames.records += 1
        if step.kind == CHECK:
            apply(frames, qubit, 1, gone & draw(frames))
            apply(frames, qubit, 2, gone & draw(frames))
            frames.gone[qubit] = 0
        if step.kind == MEASURE or step.kind == MEASURE_RESET:
            frames.results[frames.records - 1] = (
                frames.paulis[2 * qubit] * (step.code >> 1)
                ^ frames.paulis[2 * qubit + 1] * (step.code & 1) ^ gone & draw(frames)
            )
        if step.kind == RESET or step.kind == MEASURE_RESET:
            frames.paulis[2 * qubit] = frames.paulis[2 * qubit + 1] = frames.gone[qubit] = 0
        if MEASURE <= step.kind <= MEASURE_RESET:
            # The new stabilizer, at random. That makes every outcome as random as it truly is.
            apply(frames, qubit, step.code, draw(frames))
        at += 1


cdef void run_noise(
    Frames* frames, Step step, const int32_t* targets, const double* chances
) noexcept nogil:
    """That of measurements too, after `run_gates`."""
    cdef int width = 2 if step.kind == NOISE_2 else 1
    cdef int64_t pauli, index, count = (step.stop - step.first) // width
    cdef double point, rate = chances[15]
    cdef int64_t hit = next_hit(frames, -1, rate)
    cdef uint64_t shot
    cdef const int32_t* qubits
    while hit < 64 * count:
        shot, index = <uint64_t>1 << (hit & 63), hit >> 6
        qubits = targets + step.first + width * index
        if step.kind == LOSS:
            frames.losses[frames.sites - count + index] |= shot & ~frames.gone[qubits[0]]
            frames.gone[qubits[0]] |= shot
        if step.kind <= PAD or step.kind == HERALDED:
            frames.results[frames.records - count + index] ^= shot
        if NOISE_1 <= step.kind <= NOISE_2:
            point, pauli = rate * uniform(frames), 0
            while pauli < 15 and point >= chances[pauli]:
                pauli += 1
            for index in range(width):
                apply(frames, qubits[index], pauli >> 2 * index, shot)
        hit = next_hit(frames, hit, rate)


cdef void run_correlated(
    Frames* frames, Step step, const int32_t* targets, double rate
) noexcept nogil:
    """Its targets are pairs of a qubit and a Pauli."""
    cdef int64_t at, hit = next_hit(frames, -1, rate)
    cdef uint64_t shots = 0
    if step.kind == CORRELATED:
        frames.chained = 0
    while hit < 64:
        shots |= <uint64_t>1 << hit & ~frames.chained
        hit = next_hit(frames, hit, rate)
    frames.chained |= shots
    for at in range(step.first, step.stop, 2):
        apply(frames, targets[at], targets[at + 1], shots)


@cython.final
cdef class FrameSimulator(Scratch):
    cdef Step* steps
    cdef int32_t* targets
    cdef uint8_t* paulis
    cdef double* chances
    cdef Py_ssize_t step_count, qubits, records, sites

    def __init__(self, steps, targets, paulis, chances, qubits, records, sites):
        self.steps, self.step_count = <Step*>self.copy_of(steps.ravel(), "i8"), len(steps)
        self.targets = <int32_t*>self.copy_of(targets, "i4")
        self.paulis = <uint8_t*>self.copy_of(paulis, "u1")
        self.chances = <double*>self.copy_of(chances.ravel(), "f8")
        self.qubits, self.records, self.sites = qubits, records, sites

    def run(self, uint64_t key, bint noisy=True):
        """A word of 64 shots for each record's flip and report, and for each place of loss."""
        sizes = self.records, self.records, self.sites, 2 * self.qubits, self.qubits
        arrays = [np.zeros(size + 1, dtype=np.uint64) for size in sizes]
        cdef uint64_t[::1] results = arrays[0], reports = arrays[1], losses = arrays[2]
        cdef uint64_t[::1] paulis = arrays[3], gone = arrays[4]
        cdef Frames frames = Frames(
            mix(key), &paulis[0], &gone[0], &results[0], &reports[0], &losses[0], 0, 0, 0
        )
        cdef Py_ssize_t index
        cdef Step step
        with nogil:
            for index in range(self.qubits):
                apply(&frames, index, 2, draw(&frames))
            for index in range(self.step_count):
                step = self.steps[index]
                if step.kind <= PAD or step.kind == CHECK:
                    run_gates(&frames, step, self.targets, self.paulis)
                frames.records += (step.stop - step.first) * (step.kind == HERALDED)
                frames.sites += (step.stop - step.first) * (step.kind == LOSS)
                if not noisy or step.chances < 0:
                    continue
                if CORRELATED <= step.kind <= ELSE_CORRELATED:
                    run_correlated(
                        &frames, step, self.targets, self.chances[16 * step.chances + 15]
                    )
                else:
                    run_noise(&frames, step, self.targets, self.chances + 16 * step.chances)
        return [each[:len(each) - 1] for each in arrays[:3]]


def rows_of_words(const uint64_t[::1] words not None):
    """A packed row for each of the 64 shots."""
    rows = np.zeros((64, (words.shape[0] + 7) // 8), dtype=np.uint8)
    cdef uint8_t[:, ::1] view = rows
    cdef Py_ssize_t index
    cdef uint64_t word
    with nogil:
        for index in range(words.shape[0]):
            word = words[index]
            while word:
                view[lowest_bit(word), index >> 3] |= 1 << (index & 7)
                word &= word - 1
    return rows


def results_to_flip(
    const int32_t[::1] start not None, const int32_t[::1] rows not None,
    uint8_t[:, ::1] events not None, const uint8_t[:, ::1] lost not None,
):
    """Which lost results to flip, so that the events no longer depend on any of them.

    `start` and `rows` are the rising detectors of each record. It eliminates, and clears each pivot
    in `events`. Those, `lost` and the answer have a byte for each bit.
    """
    cdef Py_ssize_t detectors = events.shape[1], records = lost.shape[1]
    flipped = np.zeros((events.shape[0], records), dtype=np.uint8)
    cdef uint8_t[:, ::1] view = flipped
    # A vector is its size, its detectors, and then its records, which count on from the detectors.
    cdef int64_t[::1] owner = np.zeros(detectors + 1, dtype=np.int64)
    cdef Buffer buffer = Buffer()
    cdef Py_ssize_t shot, record, index, used, size, entry
    cdef int32_t* pool
    with nogil:
        for shot in range(events.shape[0]):
            memset(&owner[0], 0, 8 * detectors)
            used = 1
            for record in range(records):
                if not lost[shot, record]:
                    continue
                size = start[record + 1] - start[record]
                pool = <int32_t*>buffer.resize(8 * (used + size + 2))
                pool[used], pool[used + size + 1] = size + 1, detectors + record
                for index in range(size):
                    pool[used + 1 + index] = rows[start[record] + index]
                while pool[used + 1] < detectors and owner[pool[used + 1]]:
                    index = owner[pool[used + 1]]
                    size = 2 * (pool[used] + pool[index]) + 2
                    pool = <int32_t*>buffer.resize(8 * (used + size))
                    add_vector(pool + used, pool + index)
                if pool[used + 1] < detectors:
                    owner[pool[used + 1]] = used
                    used += pool[used] + 1
            pool = <int32_t*>buffer.data
            for record in range(detectors):
                if owner[record] and events[shot, record]:
                    for index in range(pool[owner[record]]):
                        entry = pool[owner[record] + 1 + index]
                        if entry < detectors:
                            events[shot, entry] ^= 1
                        else:
                            view[shot, entry - detectors] ^= 1
    return flipped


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
