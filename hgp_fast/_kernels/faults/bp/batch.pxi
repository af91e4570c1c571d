# Layered min-sum BP in saturating bytes on any matrix, for a SIMD batch of WIDTH problems: shots in
# the `bp` stage, and legs of one shot in the relay. No lane affects another.
# Leans on common/memory.pxi.
#
# A message is stored as the change that it really made to a belief. Taking it back is then exact
# even where the belief saturated.

cdef enum:
    WIDTH = 32
    PARTS = WIDTH // LANES

cdef uint32_t ALL_LANES = 0xFFFFFFFF


cdef void copy_lanes(
    const uint8_t* table, Py_ssize_t columns, uint32_t lanes, uint8_t* rows, Py_ssize_t step
) noexcept nogil:
    """From [column][lane], with AHEAD spare columns, to a row for each of `lanes`, `step` apart."""
    cdef uint8_t tile[WIDTH * 64]
    cdef Py_ssize_t block, strip, part, size
    cdef uint8_t* row
    cdef uint32_t left
    for block in range(words_for(columns)):
        for strip in range(4):
            for part in range(PARTS):
                transpose_byte_tile(
                    table + WIDTH * (64 * block + 16 * strip) + LANES * part,
                    tile + 64 * LANES * part + 16 * strip, WIDTH,
                )
        row, left, size = rows + 64 * block, lanes, columns - 64 * block
        while left:
            if size >= 64:
                memcpy(row, tile + 64 * lowest_bit(left), 64)
            else:
                memcpy(row, tile + 64 * lowest_bit(left), size)
            left &= left - 1
            row += step


@cython.final
cdef class BatchBp(Scratch):
    """Sets of lanes are the bits of a uint32."""

    cdef const Graph* graph
    cdef uint8_t* beliefs  # [column][lane]: negative where an error is likelier
    cdef uint8_t* posterior  # [column][lane]: a running mean of the belief, as in a Draft
    cdef uint8_t* lane_posterior  # [place among `set_apart`][column]
    cdef uint32_t set_apart
    cdef uint8_t* messages  # [edge][lane]
    cdef vec* held
    cdef uint32_t* syndrome  # [row]
    cdef uint32_t* guess  # [column]
    cdef uint32_t* parity  # [row]: the syndrome of the guess
    cdef int32_t* guessed  # the columns that some lane flips
    cdef int32_t* unsatisfied  # the rows that some lane leaves so
    cdef Py_ssize_t guessed_count, unsatisfied_count
    cdef int32_t weights[WIDTH]  # the rows that each lane's guess leaves unsatisfied

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t edges, Py_ssize_t degree):
        self.beliefs = <uint8_t*>self.reserve(columns + AHEAD, WIDTH)
        self.posterior = <uint8_t*>self.reserve(columns + AHEAD, WIDTH)
        self.lane_posterior = <uint8_t*>self.reserve(padded(columns), WIDTH)
        self.messages = <uint8_t*>self.reserve(edges + AHEAD, WIDTH)
        self.held = <vec*>self.allocate(degree, LANES)
        self.syndrome = <uint32_t*>self.allocate(rows + 1, 4)
        self.guess = <uint32_t*>self.allocate(columns, 4)
        self.parity = <uint32_t*>self.allocate(rows, 4)
        self.unsatisfied = <int32_t*>self.reserve(rows + 1, 4)
        self.guessed = <int32_t*>self.reserve(columns + 1, 4)

    cdef void believe(self, const uint8_t* priors, uint32_t lanes) noexcept nogil:
        cdef Py_ssize_t part, column, columns = self.graph.columns
        cdef uint8_t* beliefs
        cdef vec chosen
        for part in range(PARTS):
            chosen = v_from_bits(lanes >> (LANES * part))
            beliefs = self.beliefs + LANES * part
            for column in range(columns):
                prefetch(beliefs + WIDTH * AHEAD)
                v_store(beliefs, v_pick(chosen, v_set(priors[column]), v_load(beliefs)))
                beliefs += WIDTH

    cdef void send_messages(self, uint32_t fresh, uint8_t largest, uint16_t damping) noexcept nogil:
        """One round. `fresh` lanes have sent no message yet."""
        cdef Py_ssize_t part
        for part in range(PARTS):
            self.answer_rows(LANES * part, fresh, v_set(largest), damping)

    cdef uint32_t look(self, uint32_t first) noexcept nogil:
        """The lanes whose guess has the syndrome. The posterior of the `first` starts afresh."""
        self.take_guess(first)
        self.set_apart = 0
        return ~self.weigh_residuals()

    cdef uint32_t weigh_residuals(self) noexcept nogil:
        """Returns the lanes that have one."""
        cdef const uint32_t* syndrome = self.syndrome
        cdef const uint32_t* parity = self.parity
        cdef int32_t* unsatisfied = self.unsatisfied
        cdef Py_ssize_t row, index, start, part, count = 0
        cdef uint32_t lanes, seen = 0
        cdef uint8_t tallies[WIDTH]
        cdef vec tally
        for row in range(self.graph.rows):
            unsatisfied[count] = row
            count += syndrome[row] != parity[row]
        self.unsatisfied_count = count
        memset(self.weights, 0, sizeof(self.weights))
        for start in range(0, count, 255):  # as many as a byte counts
            for part in range(PARTS):
                tally = v_set(0)
                for index in range(start, min(start + 255, count)):
                    lanes = syndrome[unsatisfied[index]] ^ parity[unsatisfied[index]]
                    seen |= lanes
                    tally = v_sub(tally, v_from_bits(lanes >> (LANES * part)))
                v_store(tallies + LANES * part, tally)
            for index in range(WIDTH):
                self.weights[index] += tallies[index]
        return seen

    cdef void answer_rows(
        self, Py_ssize_t first_lane, uint32_t fresh, vec largest, uint16_t damping
    ) noexcept nogil:
        cdef const int32_t* start = self.graph.row_start
        cdef const int32_t* columns = self.graph.row_columns
        cdef uint8_t* beliefs = self.beliefs + first_lane
        cdef uint8_t* messages = self.messages + first_lane
        cdef vec* held = self.held
        cdef vec kept = v_from_bits(~fresh >> first_lane)
        cdef vec least, second, signs, size, heard, belief, to_most, to_weakest
        cdef Py_ssize_t row, k, degree
        for row in range(self.graph.rows):
            degree = start[row + 1] - start[row]
            least = second = largest
            signs = v_from_bits(self.syndrome[row] >> first_lane)
            for k in range(degree):
                heard = v_sub_saturated(
                    v_load(beliefs + WIDTH * <Py_ssize_t>columns[k]),
                    v_and(v_load(messages + WIDTH * k), kept),
                )
                held[k] = heard
                size = v_abs(heard)
                signs = v_xor(signs, heard)
                second = v_min(second, v_max(least, size))
                least = v_min(least, size)
            to_most = v_negate_where(signs, v_shrink_finely(least, damping))
            to_weakest = v_negate_where(signs, v_shrink_finely(second, damping))
            for k in range(degree):
                prefetch(messages + WIDTH * (k + AHEAD))
                prefetch(beliefs + WIDTH * <Py_ssize_t>columns[k + AHEAD])
                heard = held[k]
                belief = v_add_saturated(
                    heard,
                    v_negate_where(heard, v_pick_equal(v_abs(heard), least, to_weakest, to_most)),
                )
                v_store(beliefs + WIDTH * <Py_ssize_t>columns[k], belief)
                v_store(messages + WIDTH * k, v_sub(belief, heard))
            columns += degree
            messages += WIDTH * degree

    cdef void take_guess(self, uint32_t fresh) noexcept nogil:
        """Flip where an error is likelier, and bring the posterior up to date."""
        cdef const Graph* graph = self.graph
        cdef const uint8_t* beliefs = self.beliefs
        cdef uint8_t* posterior = self.posterior
        cdef uint32_t* guess = self.guess
        cdef uint32_t* parity = self.parity
        cdef int32_t* guessed = self.guessed
        cdef Py_ssize_t column, part, at, index, edge, count = 0, columns = graph.columns
        cdef uint32_t lanes, changed
        cdef vec belief
        cdef vec restarted[PARTS]
        for part in range(PARTS):
            restarted[part] = v_from_bits(fresh >> (LANES * part))
        for column in range(columns):
            lanes = 0
            prefetch(beliefs + WIDTH * (column + AHEAD))
            prefetch(posterior + WIDTH * (column + AHEAD))
            for part in range(PARTS):
                at = WIDTH * column + LANES * part
                belief = v_load(beliefs + at)
                lanes |= v_sign_bits(belief) << (LANES * part)
                v_store(posterior + at, v_pick(
                    restarted[part], posterior_of(belief),
                    next_posterior(v_load(posterior + at), belief),
                ))
            guessed[count] = column
            count += (lanes | guess[column]) != 0
        self.guessed_count = 0
        for index in range(count):
            column, lanes = guessed[index], 0
            for part in range(PARTS):
                at = WIDTH * column + LANES * part
                lanes |= v_sign_bits(v_load(beliefs + at)) << (LANES * part)
            changed, guess[column] = guess[column] ^ lanes, lanes
            guessed[self.guessed_count] = column
            self.guessed_count += lanes != 0
            if changed:
                for edge in range(graph.column_start[column], graph.column_start[column + 1]):
                    parity[graph.column_rows[edge]] ^= changed

    cdef void read_guess(self, Py_ssize_t lane, uint64_t* flips) noexcept nogil:
        cdef Py_ssize_t index, column
        memset(flips, 0, 8 * words_for(self.graph.columns))
        for index in range(self.guessed_count):
            column = self.guessed[index]
            flips[column >> 6] |= <uint64_t>(self.guess[column] >> lane & 1) << (column & 63)

    cdef void read_guesses(self, uint32_t lanes, uint64_t** flips) noexcept nogil:
        """`flips` is [lane]."""
        cdef Py_ssize_t index, column
        cdef uint32_t left = lanes
        while left:
            memset(flips[lowest_bit(left)], 0, 8 * words_for(self.graph.columns))
            left &= left - 1
        for index in range(self.guessed_count if lanes else 0):
            column = self.guessed[index]
            left = self.guess[column] & lanes
            while left:
                toggle_bit(flips[lowest_bit(left)], column)
                left &= left - 1

    cdef void set_apart_lanes(self, uint32_t lanes) noexcept nogil:
        """Until the next look. A long search gains by it, since the cache then holds one lane."""
        self.set_apart = lanes
        copy_lanes(
            self.posterior, self.graph.columns, lanes, self.lane_posterior,
            padded(self.graph.columns),
        )

    cdef void hand_over(self, Py_ssize_t lane, Draft* draft) noexcept nogil:
        """Give a draft that has the lane's guess its posterior and its residual too."""
        cdef Py_ssize_t index, row
        cdef uint64_t bit
        draft.posterior, draft.stride = self.posterior + lane, WIDTH
        if self.set_apart >> lane & 1:
            index = popcount(self.set_apart & low_bits(lane))
            draft.posterior = self.lane_posterior + index * padded(self.graph.columns)
            draft.stride = 1
        memset(draft.residual, 0, 8 * words_for(self.graph.rows))
        for index in range(self.unsatisfied_count if self.weights[lane] else 0):
            row = self.unsatisfied[index]
            bit = (self.syndrome[row] ^ self.parity[row]) >> lane & 1
            draft.residual[row >> 6] |= bit << (row & 63)
        suspect_flips(draft)

    cdef void start_on(self, const uint64_t* flips) noexcept nogil:
        """On a new graph, give every lane the syndrome of these columns."""
        cdef const Graph* graph = self.graph
        cdef Py_ssize_t column, edge
        memset(self.syndrome, 0, 4 * graph.rows)
        memset(self.parity, 0, 4 * graph.rows)
        memset(self.guess, 0, 4 * graph.columns)
        for column in range(graph.columns):
            if has_bit(flips, column):
                for edge in range(graph.column_start[column], graph.column_start[column + 1]):
                    self.syndrome[graph.column_rows[edge]] ^= ALL_LANES

    cdef Py_ssize_t lightest(self, uint32_t lanes) noexcept nogil:
        """The one of them whose guess leaves the fewest rows unsatisfied."""
        cdef Py_ssize_t lane, best = lowest_bit(lanes)
        for lane in range(best, WIDTH):
            if lanes >> lane & 1 and self.weights[lane] < self.weights[best]:
                best = lane
        return best

    cdef void set_syndrome(self, Py_ssize_t lane, const uint64_t* rows) noexcept nogil:
        """In a lane that was cleared."""
        cdef uint32_t* syndrome = self.syndrome
        cdef Py_ssize_t index
        cdef uint64_t word
        for index in range(words_for(self.graph.rows)):
            word = rows[index]
            while word:
                syndrome[64 * index + lowest_bit(word)] |= bit_of(lane)
                word &= word - 1

    cdef void clear_syndromes(self, uint32_t lanes) noexcept nogil:
        cdef uint64_t* pairs = <uint64_t*>self.syndrome
        cdef uint64_t kept = ~(<uint64_t>lanes << 32 | lanes)
        cdef Py_ssize_t pair
        for pair in range((self.graph.rows + 1) >> 1):
            store_word(pairs + pair, load_word(pairs + pair) & kept)
