# The first half rounds of layered BP on a batch, with a shot in each vector element. A small grid
# leaves part of a vector empty, and pays for its transposes; a crowd of shots does neither. A shot
# that it does not solve starts again alone, so it changes the time and no correction.
# Leans on messages.pxi and bit_matrix.pxi.

cdef enum:
    LEAST_CROWD = 32
    # Of 64 shots: those that must be unsolved for another half round to pay, and solved for a crowd.
    WORTH_A_HALF_ROUND = 8
    WORTH_A_CROWD = 36
    REST = 31  # crowds that are left out after one that did not pay


# One side. Each cell has 64 bytes, or a word, for the shots.
cdef struct CrowdBank:
    uint8_t* beliefs  # [lane][bit]
    uint8_t* messages  # [lane][check][vector of shots][edge][LANES]
    uint64_t* guess  # [lane][bit]
    uint64_t* parity  # [check of the grid]: the syndrome of the guess
    Py_ssize_t check_step, lane_step  # (check, lane) is so far along the grid's checks


@cython.final
cdef class Crowd(Shortcut):
    cdef Grid grid
    cdef CrowdBank banks[2]
    cdef Py_ssize_t first_side, most_halves, resting
    cdef uint16_t damping
    cdef uint8_t* summaries  # [check of the grid]: from the side that spoke last
    cdef uint64_t* syndrome  # [check of the grid]
    cdef uint64_t* flips  # [qubit]
    cdef uint64_t* tiles  # [word of a flat row][shot]
    cdef uint64_t* flat
    cdef vec* spill

    def __init__(self, Grid grid not None, settings):
        """`settings` are those of the Bp."""
        cdef const Side* side
        cdef Py_ssize_t checks = grid.num_checks, longest = padded(max(checks, grid.num_qubits))
        self.grid, self.first_side, self.damping = grid, settings.first_side, settings.damping
        # Bp never gives up within so many.
        self.most_halves = min(2 * settings.rounds, settings.patience + 2)
        for s in range(2):
            side = &grid.sides[s]
            self.banks[s] = CrowdBank(
                <uint8_t*>self.reserve(side.lanes * side.bits, 64),
                <uint8_t*>self.reserve(side.lanes * side.check_start[side.checks], 64),
                <uint64_t*>self.reserve(side.lanes * side.bits, 8),
                <uint64_t*>self.reserve(checks, 8),
                1 if s else side.lanes, side.checks if s else 1,
            )
        self.summaries = <uint8_t*>self.reserve(checks, 64)
        self.syndrome = <uint64_t*>self.reserve(padded(checks), 8)
        self.flips = <uint64_t*>self.reserve(padded(grid.num_qubits), 8)
        self.tiles = <uint64_t*>self.allocate(longest, 8)
        self.flat = <uint64_t*>self.allocate(longest // 64 + 2, 8)
        self.spill = <vec*>self.reserve(
            max(grid.sides[0].max_check_degree, grid.sides[1].max_check_degree), LANES
        )

    cdef uint64_t solve(self, Rows rows) noexcept nogil:
        """A bit for each row whose correction it has written."""
        cdef Py_ssize_t half, s
        cdef uint64_t valid, left, newly
        if rows.count < LEAST_CROWD:
            return 0
        if self.resting:
            self.resting -= 1
            return 0
        valid = left = self.read(rows)
        self.open_summaries(1 - self.first_side)
        memset(self.flips, 0, 8 * padded(self.grid.num_qubits))
        for half in range(self.most_halves):
            s = (self.first_side + half) & 1
            self.half_round(s, OPENING if half < 2 else LAYERED)
            newly = left & ~self.unsatisfied() if half else 0
            if newly:
                self.keep(newly)
            left ^= newly
            if half and popcount(left) < WORTH_A_HALF_ROUND:
                break
        if popcount(valid ^ left) < WORTH_A_CROWD * rows.count >> 6:
            self.resting = REST
        self.write(rows, valid ^ left)
        return valid ^ left

    cdef uint64_t read(self, Rows rows) noexcept nogil:
        """Returns the rows that are binary. The others are refused later, in their turn."""
        cdef Py_ssize_t shot, word, checks = self.grid.num_checks, size = (checks + 7) >> 3
        cdef uint64_t* flat = self.flat
        cdef uint64_t* tiles = self.tiles
        cdef uint64_t valid = 0
        cdef bint binary
        for shot in range(rows.count):
            if rows.packed_in:
                flat[checks >> 6] = 0
                memcpy(flat, rows.syndromes + shot * size, size)
                binary = not flat[checks >> 6] >> (checks & 63)
            else:
                fetch(rows.syndromes + (shot + 4) * checks, checks)
                binary = pack_bytes(rows.syndromes + shot * checks, checks, <uint8_t*>flat)
            valid |= <uint64_t>binary << shot
            for word in range(words_for(checks)):
                tiles[64 * word + shot] = flat[word]
        for word in range(words_for(checks)):
            transpose_bit_tile(tiles + 64 * word, self.syndrome + 64 * word, 6)
        return valid

    cdef void open_summaries(self, Py_ssize_t s) noexcept nogil:
        """Those of side `s`, before it has heard anything."""
        cdef const Side* side = &self.grid.sides[s]
        cdef const CrowdBank* bank = &self.banks[s]
        cdef Py_ssize_t check, lane
        cdef uint8_t least
        for check in range(side.checks):
            least = MAX_MESSAGE
            if side.check_start[check + 1] > side.check_start[check]:
                least = TYPICAL_COST
            for lane in range(side.lanes):
                memset(
                    self.summaries + 64 * (check * bank.check_step + lane * bank.lane_step), least, 64
                )

    cdef void half_round(self, Py_ssize_t s, Pass kind) noexcept nogil:
        cdef Py_ssize_t degree = self.grid.sides[s].check_degree if self.damping == 2 else 0
        if kind == OPENING and degree == 3:
            answer_lines(self, s, 3, 2, OPENING)
        elif kind == OPENING and degree == 4:
            answer_lines(self, s, 4, 2, OPENING)
        elif degree == 3:
            answer_lines(self, s, 3, 2, LAYERED)
        elif degree == 4:
            answer_lines(self, s, 4, 2, LAYERED)
        else:
            answer_lines(self, s, 0, self.damping, kind)

    cdef uint64_t unsatisfied(self) noexcept nogil:
        """The shots whose guess leaves some check so."""
        cdef Py_ssize_t check
        cdef uint64_t shots = 0
        for check in range(self.grid.num_checks):
            shots |= self.syndrome[check] ^ self.banks[0].parity[check] ^ self.banks[1].parity[check]
        return shots

    cdef void keep(self, uint64_t shots) noexcept nogil:
        cdef Side side
        cdef const uint64_t* guess
        cdef uint64_t* flips = self.flips
        cdef Py_ssize_t s, lane, bit
        for s in range(2):
            side, guess = self.grid.sides[s], self.banks[s].guess
            for lane in range(side.lanes):
                for bit in range(side.bits):
                    flips[qubit_of(&side, bit, lane)] |= guess[bit] & shots
                guess += side.bits

    cdef void write(self, Rows rows, uint64_t shots) noexcept nogil:
        cdef Py_ssize_t shot, word, qubits = self.grid.num_qubits, size = (qubits + 7) >> 3
        cdef uint64_t* flat = self.flat
        cdef uint64_t* tiles = self.tiles
        for word in range(words_for(qubits)):
            transpose_bit_tile(self.flips + 64 * word, tiles + 64 * word, 6)
        while shots:
            shot = lowest_bit(shots)
            shots &= shots - 1
            for word in range(words_for(qubits)):
                flat[word] = tiles[64 * word + shot]
            if rows.packed_out:
                memcpy(rows.corrections + shot * size, flat, size)
            else:
                fetch(rows.corrections + (shot + 2) * qubits, qubits)
                unpack_bytes(<uint8_t*>flat, qubits, rows.corrections + shot * qubits)


cdef inline void fetch(const uint8_t* row, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t line
    for line in range(words_for(size)):
        prefetch(row + 64 * line)


cdef inline inlined_void answer_lines(
    Crowd crowd, Py_ssize_t s, Py_ssize_t common_degree, uint16_t damping, Pass kind
) noexcept nogil:
    """`common_degree` is that of all checks, or 0."""
    cdef Side side = crowd.grid.sides[s]
    cdef CrowdBank bank = crowd.banks[s]
    cdef uint8_t* summaries = crowd.summaries
    cdef const uint8_t* syndrome = <uint8_t*>crowd.syndrome
    cdef uint8_t* beliefs
    cdef const int32_t* bits
    cdef Py_ssize_t lane, check, part, bit, degree, at, place
    cdef vec held[MAX_UNROLLED]
    cdef vec summary
    cdef Outside outside
    for lane in range(side.lanes):
        for at in range(side.bits * (64 // LANES) if kind == OPENING else 0):
            v_store(bank.beliefs + LANES * at, v_set(TYPICAL_COST))
        bits = side.check_bits
        for check in range(side.checks):
            degree = common_degree or side.check_start[check + 1] - side.check_start[check]
            for part in range(64 // LANES):
                at = 64 * (check * bank.check_step + lane * bank.lane_step) + LANES * part
                summary, beliefs = v_load(summaries + at), bank.beliefs + LANES * part
                outside.sign = v_xor(summary, v_from_bits(load_lane_bits(syndrome + (at >> 3))))
                outside.size = v_and(summary, v_set(0x7F))
                v_store(summaries + at, answer_check(
                    degree, bits, beliefs, beliefs, bank.messages,
                    &held[0] if common_degree else crowd.spill, outside, damping, kind,
                ))
                bank.messages += LANES * degree
            bits += degree
        for bit in range(side.bits):
            bank.guess[bit] = signs_of(bank.beliefs + 64 * bit, 64 // LANES)
        bits = side.check_bits
        for check in range(side.checks):
            degree = common_degree or side.check_start[check + 1] - side.check_start[check]
            place = check * bank.check_step + lane * bank.lane_step
            bank.parity[place] = parity_of(degree, bits, bank.guess)
            bits += degree
        bank.beliefs += 64 * side.bits
        bank.guess += side.bits
