"""Lost atoms: a Pauli frame simulator that skips their gates."""

cimport cython
from libc.math cimport log, log1p
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from hgp_fast._kernels.common.base cimport Scratch, mix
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
    cdef Py_ssize_t qubits

    def __init__(self, steps, targets, paulis, chances, qubits):
        self.steps, self.qubits = <Step*>self.copy_of(steps.ravel(), "i8"), qubits
        self.targets = <int32_t*>self.copy_of(targets, "i4")
        self.paulis = <uint8_t*>self.copy_of(paulis, "u1")
        self.chances = <double*>self.copy_of(chances.ravel(), "f8")

    def start(self, uint64_t key):
        """The state of 64 shots: their random numbers, `chained`, `paulis` and `gone`."""
        state = np.zeros(3 * self.qubits + 3, dtype=np.uint64)
        cdef uint64_t[::1] words = state
        cdef Frames frames = Frames(mix(key), &words[2], NULL, NULL, NULL, NULL, 0, 0, 0)
        cdef Py_ssize_t qubit
        for qubit in range(self.qubits):
            apply(&frames, qubit, 2, draw(&frames))
        words[0] = frames.state
        return state

    def run(
        self, uint64_t[::1] state, Py_ssize_t first, Py_ssize_t stop, records, sites, bint noisy
    ):
        """A word for each of these steps' records' flips and reports, and each place of loss."""
        arrays = [np.zeros(size + 1, dtype=np.uint64) for size in (records, records, sites)]
        cdef uint64_t[::1] results = arrays[0], reports = arrays[1], losses = arrays[2]
        cdef Frames frames = Frames(
            state[0], &state[2], &state[2 + 2 * self.qubits], &results[0], &reports[0], &losses[0],
            0, 0, state[1],
        )
        cdef Py_ssize_t index
        cdef Step step
        with nogil:
            for index in range(first, stop):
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
        state[0], state[1] = frames.state, frames.chained
        return [each[:len(each) - 1] for each in arrays]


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
