# Layered BP on a batch, with a shot in each of 64 *seats* and the bits of stage.pxi. A small grid
# leaves part of a vector empty, and pays for its transposes; a crowd of shots does neither.
# Leans on messages.pxi, bit_matrix.pxi and flat_bits.pxi.
#
# After each round, the shots that are done give their seats to the next. The last few are left to
# start again alone.

cdef enum:
    LEAST_CROWD = 48  # shots
    LEAST_SEATED = 16
    MOST_PARTS = 4  # vectors that hold the seats


# One side. Each cell has a byte or a bit for each seat.
cdef struct CrowdBank:
    uint8_t* beliefs  # [lane][bit]
    uint8_t* messages  # [lane][check][vector of seats][edge]
    uint64_t* parity  # [check of the grid]: the syndrome of the guess
    Py_ssize_t check_step, lane_step  # (check, lane) is so far along the grid's checks


cdef struct Seat:
    Py_ssize_t row, halves, weight, last_progress


@cython.final
cdef class Crowd(Shortcut):
    cdef Grid grid
    cdef CrowdBank banks[2]
    cdef Seat seats[64]
    cdef Py_ssize_t first_side, rounds, patience
    cdef uint16_t damping
    cdef uint8_t* summaries  # [check of the grid]: from the side that spoke last
    cdef uint64_t* events  # [word of a flat syndrome][seat]
    cdef uint64_t* syndrome  # [check of the grid]
    cdef uint64_t* guess  # [qubit]
    cdef uint64_t* kept  # likewise: the guess that left the lightest residual
    cdef uint64_t* flips  # [word of a flat correction][seat]
    cdef uint64_t* flat
    cdef uint64_t* line
    cdef vec* spill

    def __init__(self, Grid grid not None, settings):
        """`settings` are those of the Bp."""
        cdef const Side* side
        cdef Py_ssize_t checks = padded(grid.num_checks), qubits = padded(grid.num_qubits)
        self.grid, self.first_side, self.damping = grid, settings.first_side, settings.damping
        self.rounds, self.patience = settings.rounds, settings.patience
        for s in range(2):
            side = &grid.sides[s]
            self.banks[s] = CrowdBank(
                <uint8_t*>self.reserve(side.lanes * side.bits, 64),
                <uint8_t*>self.reserve(side.lanes * side.check_start[side.checks], 64),
                <uint64_t*>self.reserve(checks, 8),
                1 if s else side.lanes, side.checks if s else 1,
            )
        self.summaries = <uint8_t*>self.reserve(checks, 64)
        self.events = <uint64_t*>self.allocate(checks, 8)
        self.syndrome = <uint64_t*>self.reserve(checks, 8)
        self.guess = <uint64_t*>self.allocate(qubits, 8)
        self.kept = <uint64_t*>self.allocate(qubits, 8)
        self.flips = <uint64_t*>self.reserve(qubits, 8)
        self.flat = <uint64_t*>self.allocate(max(checks, qubits) // 64 + 2, 8)
        self.line = <uint64_t*>self.reserve(max(grid.sides[0].bits, grid.sides[1].bits), 8)
        self.spill = <vec*>self.reserve(
            max(grid.sides[0].max_check_degree, grid.sides[1].max_check_degree), LANES
        )

    cdef void decode(self, Rows rows) noexcept nogil:
        cdef Py_ssize_t row = 0, word
        cdef uint64_t busy = 0, fresh, done
        while rows.count >= LEAST_CROWD:
            fresh = 0
            while row < rows.count and ~busy:
                if self.seat(rows, row, lowest_bit(~busy)):
                    fresh |= ~busy & (busy + 1)
                    busy |= fresh
                row += 1
            if popcount(busy) < LEAST_SEATED:
                return
            for word in range(words_for(self.grid.num_checks) if fresh else 0):
                transpose_bit_tile(self.events + 64 * word, self.syndrome + 64 * word, 6)
            self.half_round(self.first_side, fresh)
            done = self.judge(busy & ~fresh, fresh)
            self.half_round(1 - self.first_side, fresh)
            done |= self.judge(busy ^ done, 0)
            self.write(rows, done)
            busy ^= done

    cdef bint seat(self, Rows rows, Py_ssize_t row, Py_ssize_t seat) noexcept nogil:
        """False for a row that is not binary, or zero. It is left untouched."""
        cdef Py_ssize_t word, weight = 0, checks = self.grid.num_checks
        cdef Py_ssize_t size = (checks + 7) >> 3 if rows.packed_in else checks
        cdef uint64_t* flat = self.flat
        cdef uint64_t* events = self.events + seat
        if not rows.packed_in:
            fetch(rows.syndromes + (row + 4) * size, size)
        flat[checks >> 6] = 0
        if not load_flat(rows.syndromes + row * size, checks, rows.packed_in, <uint8_t*>flat):
            return False
        for word in range(words_for(checks)):
            events[64 * word] = flat[word]
            weight += popcount(flat[word])
        self.seats[seat] = Seat(row, 1, weight, 0)
        return weight > 0

    cdef void half_round(self, Py_ssize_t s, uint64_t fresh) noexcept nogil:
        cdef Py_ssize_t degree = self.grid.sides[s].check_degree if self.damping == 2 else 0
        if degree == 3:
            answer_lines(self, s, 3, 2, fresh)
        elif degree == 4:
            answer_lines(self, s, 4, 2, fresh)
        else:
            answer_lines(self, s, 0, self.damping, fresh)

    cdef uint64_t judge(self, uint64_t seats, uint64_t fresh) noexcept nogil:
        """As `Bp.run_layered` does after a half round. Returns the seats that are done."""
        cdef int32_t weights[64]
        cdef Py_ssize_t index
        cdef uint64_t lighter = 0, done = 0
        cdef bint is_lighter
        cdef Seat* seat
        if seats:
            self.weigh(weights)
        while seats:
            index = lowest_bit(seats)
            seats &= seats - 1
            seat, is_lighter = &self.seats[index], weights[index] < self.seats[index].weight
            seat.weight = min(seat.weight, weights[index])
            seat.last_progress = max(seat.last_progress, seat.halves * is_lighter)
            lighter |= <uint64_t>is_lighter << index
            done |= <uint64_t>(
                (seat.halves + 1 == 2 * self.rounds)
                | should_stop(seat.weight, seat.halves - seat.last_progress, self.patience)
            ) << index
            seat.halves += 1
        self.keep(lighter, fresh)
        return done

    cdef void weigh(self, int32_t* weights) noexcept nogil:
        """The checks that each seat's guess leaves unsatisfied."""
        cdef const uint64_t* syndrome = self.syndrome
        cdef const uint64_t* first = self.banks[0].parity
        cdef const uint64_t* second = self.banks[1].parity
        cdef Py_ssize_t block, check, part, seat, checks = self.grid.num_checks
        cdef uint64_t word
        cdef uint8_t counts[64]
        cdef vec sums[MOST_PARTS]
        memset(weights, 0, 4 * 64)
        for block in range((checks + 254) // 255):
            for part in range(64 // LANES):
                sums[part] = v_set(0)
            for check in range(255 * block, min(255 * block + 255, checks)):
                word = syndrome[check] ^ first[check] ^ second[check]
                for part in range(64 // LANES):
                    sums[part] = v_sub(sums[part], v_from_bits(word >> (LANES * part)))
            for part in range(64 // LANES):
                v_store(counts + LANES * part, sums[part])
            for seat in range(64):
                weights[seat] += counts[seat]

    cdef void keep(self, uint64_t lighter, uint64_t fresh) noexcept nogil:
        cdef uint64_t words[2][8]
        cdef Py_ssize_t index, at
        cdef uint64_t* kept = self.kept
        cdef const uint64_t* guess = self.guess
        for index in range(8):
            words[0][index], words[1][index] = ~(lighter | fresh), lighter
        cdef vec staying = v_load(words[0]), taken = v_load(words[1])
        for index in range(padded(self.grid.num_qubits) // (LANES // 8)):
            at = index * (LANES // 8)
            v_store(
                kept + at, v_or(v_and(v_load(kept + at), staying), v_and(v_load(guess + at), taken))
            )

    cdef void write(self, Rows rows, uint64_t seats) noexcept nogil:
        cdef Py_ssize_t index, word, following
        cdef Py_ssize_t qubits = self.grid.num_qubits, size = (qubits + 7) >> 3
        cdef uint64_t* flat = self.flat
        cdef uint64_t* flips = self.flips
        cdef const Seat* seat
        for word in range(words_for(qubits) if seats else 0):
            transpose_bit_tile(self.kept + 64 * word, flips + 64 * word, 6)
        while seats:
            index = lowest_bit(seats)
            seats &= seats - 1
            seat = &self.seats[index]
            rows.half_rounds[seat.row] = seat.halves if seat.weight else SOLVED
            for word in range(words_for(qubits)):
                flat[word] = flips[64 * word + index]
            if rows.packed_out:
                memcpy(rows.corrections + seat.row * size, flat, size)
            else:
                following = self.seats[lowest_bit(seats | bit_of(63))].row
                fetch(rows.corrections + following * qubits, qubits)
                unpack_bytes(<uint8_t*>flat, qubits, rows.corrections + seat.row * qubits)


cdef inline inlined_void answer_lines(
    Crowd crowd, Py_ssize_t s, Py_ssize_t common_degree, uint16_t damping, uint64_t fresh
) noexcept nogil:
    """`common_degree` is that of all checks, or 0."""
    cdef Side side = crowd.grid.sides[s]
    cdef const int32_t* other_start = crowd.grid.sides[1 - s].check_start
    cdef CrowdBank bank = crowd.banks[s]
    cdef uint8_t* summaries = crowd.summaries
    cdef const uint8_t* syndrome = <uint8_t*>crowd.syndrome
    cdef uint64_t* line = crowd.line
    cdef uint64_t* guess = crowd.guess
    cdef uint8_t* beliefs
    cdef const int32_t* bits
    cdef Py_ssize_t lane, check, part, bit, degree, at
    cdef vec held[MAX_UNROLLED]
    cdef vec old[MOST_PARTS]
    cdef vec told[MOST_PARTS]  # the seats for which the other side has spoken
    cdef vec summary, opening
    cdef Outside outside
    for part in range(64 // LANES):
        old[part] = v_from_bits(~fresh >> (LANES * part))
        told[part] = old[part] if s == crowd.first_side else v_set(0xFF)
    for lane in range(side.lanes):
        degree = other_start[lane + 1] - other_start[lane]
        opening = v_set(<int>TYPICAL_COST if degree else <int>MAX_MESSAGE)
        for bit in range(side.bits):
            for part in range(64 // LANES):
                beliefs = bank.beliefs + 64 * bit + LANES * part
                v_store(beliefs, v_pick(old[part], v_load(beliefs), v_set(TYPICAL_COST)))
        bits = side.check_bits
        for check in range(side.checks):
            degree = common_degree or side.check_start[check + 1] - side.check_start[check]
            for part in range(64 // LANES):
                at = 64 * (check * bank.check_step + lane * bank.lane_step) + LANES * part
                summary = v_pick(told[part], v_load(summaries + at), opening)
                outside.sign = v_xor(summary, v_from_bits(load_lane_bits(syndrome + (at >> 3))))
                outside.size, outside.old = v_and(summary, v_set(0x7F)), old[part]
                beliefs = bank.beliefs + LANES * part
                v_store(summaries + at, answer_check(
                    degree, bits, beliefs, beliefs, bank.messages,
                    &held[0] if common_degree else crowd.spill, outside, damping, LAYERED,
                ))
                bank.messages += LANES * degree
            bits += degree
        for bit in range(side.bits):
            line[bit] = signs_of(bank.beliefs + 64 * bit, 64 // LANES)
            guess[qubit_of(&side, bit, lane)] = line[bit]
        bits = side.check_bits
        for check in range(side.checks):
            degree = common_degree or side.check_start[check + 1] - side.check_start[check]
            at = check * bank.check_step + lane * bank.lane_step
            bank.parity[at] = parity_of(degree, bits, line)
            bits += degree
        bank.beliefs += 64 * side.bits
