# What every kernel shares. The syndrome is a grid, and each sector of qubits is one "side":
# copies of a classical code, one for each "lane" of the grid. Side 0 has a lane for each column,
# and side 1 for each row, so the checks of one side are the lanes of the other.
#
# A matrix of (row, lane) is stored in planes of 64 lanes, with its rows padded to a multiple of
# 64: the cell is bit `lane % 64` of word `lane // 64 * padded_rows + row`. Matrices of bytes
# have the same layout, with 64 bytes for a word. Padding bits are zero.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from hgp_fast._kernels.common.base cimport CERTAIN_COST, Scratch, Watch, bit_of


cdef enum:
    COUNTERS = 4
    # Outcomes of a shot. -1 is a Python exception.
    HALTED = 0
    CONVERGED = 1
    NOT_BINARY = 2
    # What a Shortcut has made of a shot.
    UNTOUCHED = 0
    SOLVED = -1


cdef struct Side:
    Py_ssize_t checks, bits, lanes
    Py_ssize_t planes, check_rows, bit_rows
    Py_ssize_t max_check_degree, max_bit_degree
    Py_ssize_t check_degree, bit_degree  # the degree that all have, or 0 where they differ
    # (bit, lane) is qubit first_qubit + bit * bit_step + lane * lane_step.
    Py_ssize_t first_qubit, bit_step, lane_step
    # The classical code, as compressed rows and as compressed columns.
    const int32_t* check_start
    const int32_t* check_bits
    const int32_t* bit_start
    const int32_t* bit_checks


cdef struct Priors:
    uint8_t* cost[2]  # bytes of (bit, lane)
    bint uniform
    bint any_certain
    bint only_erasures  # each qubit is erased or known to be good


cdef struct Shot:
    uint64_t* residual[2]  # bits of (check, lane): transposes of each other between stages
    uint64_t* flips[2]  # bits of (bit, lane): the correction so far, in one block
    Py_ssize_t weight  # unsatisfied checks
    Py_ssize_t doubt  # cost that the stages after BP added, which may be a sign of a mistake
    Py_ssize_t half_rounds  # that BP took: the longer it struggled, the less it is believed
    const Priors* priors


# Some shots of a caller's batch, with equal priors on all qubits.
cdef struct Rows:
    Py_ssize_t count
    const uint8_t* syndromes
    uint8_t* corrections
    bint packed_in, packed_out
    int32_t* half_rounds  # for each: UNTOUCHED, SOLVED, or the number behind the guess in its row


cdef class Grid(Scratch):
    cdef Side sides[2]
    cdef readonly Py_ssize_t num_checks, num_qubits

    cdef furnish(self, Scratch owner, Shot* shot)


cdef class Shortcut(Scratch):
    cdef void decode(self, Rows rows) noexcept nogil


cdef class Stage(Scratch):
    cdef Grid grid
    cdef const Side* sides
    cdef int64_t counts[COUNTERS]
    cdef bint settles_doubt  # it runs on a doubtful shot too, although the residual is zero
    cdef bint solves_erasures  # where one stage does, a pure erasure goes to that stage alone
    cdef Shortcut shortcut  # or None
    cdef Watch watch
    cdef bint tracing
    cdef list trace

    cdef int run(self, Shot* shot) except -1 nogil
    cdef int log_flip(self, const Py_ssize_t* qubits, Py_ssize_t count) except -1 nogil


cdef class Workspace(Scratch):
    cdef Grid grid
    cdef readonly tuple stages
    cdef Shot shot
    cdef Priors standing_priors, shot_priors
    cdef Py_ssize_t block  # rows for the next shortcut
    cdef int32_t* half_rounds

    cdef int decode(
        self, const uint8_t* syndrome, bint packed_in, uint8_t* correction, bint packed_out
    ) except -1 nogil
    cdef int decode_on(
        self, const uint8_t* syndrome, bint packed_in, uint8_t* correction, bint packed_out,
        Py_ssize_t half_rounds,
    ) except -1 nogil
    cdef void use_rates(self, const double* rates, Py_ssize_t count) noexcept nogil
    cdef start_watches(self, list failures)


cdef inline Py_ssize_t word_of(Py_ssize_t rows, Py_ssize_t row, Py_ssize_t lane) noexcept nogil:
    return (lane >> 6) * rows + row


cdef inline Py_ssize_t byte_of(Py_ssize_t rows, Py_ssize_t row, Py_ssize_t lane) noexcept nogil:
    return 64 * word_of(rows, row, lane) + (lane & 63)


cdef inline Py_ssize_t first_byte(const Side* sides, Py_ssize_t s) noexcept nogil:
    """Where side `s` starts in bytes of (bit, lane) that hold both. 2 gives the end."""
    return 64 * (
        (s > 0) * sides[0].planes * sides[0].bit_rows
        + (s > 1) * sides[1].planes * sides[1].bit_rows
    )


cdef inline uint64_t cell(
    const uint64_t* matrix, Py_ssize_t rows, Py_ssize_t row, Py_ssize_t lane
) noexcept nogil:
    return (matrix[word_of(rows, row, lane)] >> (lane & 63)) & 1


cdef inline Py_ssize_t qubit_of(const Side* side, Py_ssize_t bit, Py_ssize_t lane) noexcept nogil:
    return side.first_qubit + bit * side.bit_step + lane * side.lane_step


cdef inline Py_ssize_t degree_of(const Side* side, Py_ssize_t bit) noexcept nogil:
    return side.bit_start[bit + 1] - side.bit_start[bit]


cdef inline bint toggle_check(
    const Side* sides, Shot* shot, Py_ssize_t s, Py_ssize_t check, Py_ssize_t lane
) noexcept nogil:
    """Toggle one check of the residual. True if it is now unsatisfied."""
    shot.residual[s][word_of(sides[s].check_rows, check, lane)] ^= bit_of(lane)
    shot.residual[1 - s][word_of(sides[1 - s].check_rows, lane, check)] ^= bit_of(check)
    cdef bint unsatisfied = cell(shot.residual[s], sides[s].check_rows, check, lane)
    shot.weight += 2 * unsatisfied - 1
    return unsatisfied


cdef inline void flip_qubit(
    const Side* sides, Shot* shot, Py_ssize_t s, Py_ssize_t bit, Py_ssize_t lane
) noexcept nogil:
    cdef Py_ssize_t edge
    shot.flips[s][word_of(sides[s].bit_rows, bit, lane)] ^= bit_of(lane)
    for edge in range(sides[s].bit_start[bit], sides[s].bit_start[bit + 1]):
        toggle_check(sides, shot, s, sides[s].bit_checks[edge], lane)


cdef inline Py_ssize_t true_cost(uint8_t cost) noexcept nogil:
    """A byte cannot hold the cost of a known-good qubit, which outweighs any likely error."""
    return 1 << 16 if cost == CERTAIN_COST else cost
