# The min-sum of bp/batch.pxi for one shot, with the same bits. A vector holds a row's edges.
# Leans on tables.pxi and common/memory.pxi.
#
# Each edge has a slot, where its row leaves the column's belief. The next row of that column
# fetches it from there, and the first from the last. Rows that share no column form a *wave*, and
# fetch together. Reading recent slots is quicker than writing to ones that are not yet cached.

cdef struct WaveRow:
    int32_t number, degree


cdef struct Wave:
    int32_t rows, edges


cdef inline Py_ssize_t whole_vectors(Py_ssize_t count) noexcept nogil:
    return (count + LANES - 1) & -LANES


@cython.final
cdef class SingleBp(Scratch):
    cdef const Graph* graph
    cdef Wave* waves
    cdef Py_ssize_t wave_count, message_count
    cdef WaveRow* rows  # wave by wave
    cdef int32_t* source  # for each edge, in that order: the slot that it fetches from
    cdef int32_t* first_source  # in the first iteration, when a column's first edge reads its prior
    cdef uint8_t* priors  # the last of the slots
    cdef bint is_fresh
    cdef int32_t* last_slot  # [column]
    cdef uint8_t* slots  # Each wave's end in a vector to spare.
    cdef uint8_t* messages  # Each row's are whole vectors.
    cdef uint8_t* inbox  # for the edges of one wave
    cdef uint8_t* beliefs  # [column], as of the last look
    cdef uint8_t* posterior
    cdef uint64_t* syndrome

    def __init__(self, Basis basis):
        cdef Py_ssize_t columns = basis.graph.columns
        self.graph = &basis.graph
        self.list_waves()
        self.link_slots(basis.edges)
        self.messages = <uint8_t*>self.reserve(self.message_count, 1)
        self.inbox = <uint8_t*>self.allocate(columns + 2 * LANES, 1)
        self.beliefs = <uint8_t*>self.allocate(padded(columns), 1)
        self.posterior = <uint8_t*>self.allocate(padded(columns), 1)
        self.syndrome = <uint64_t*>self.allocate(words_for(basis.graph.rows), 8)

    cdef list_waves(self):
        cdef const Graph* graph = self.graph
        cdef int32_t[::1] free_from = np.zeros(graph.columns, dtype=np.int32)
        cdef int32_t[::1] wave_of = np.zeros(graph.rows, dtype=np.int32)
        cdef int32_t[::1] degrees = np.zeros(graph.rows, dtype=np.int32)
        cdef Py_ssize_t row, edge, place
        for row in range(graph.rows):
            degrees[row] = graph.row_start[row + 1] - graph.row_start[row]
            for edge in range(graph.row_start[row], graph.row_start[row + 1]):
                wave_of[row] = max(wave_of[row], free_from[graph.row_columns[edge]])
            for edge in range(graph.row_start[row], graph.row_start[row + 1]):
                free_from[graph.row_columns[edge]] = wave_of[row] + 1
            self.wave_count = max(self.wave_count, wave_of[row] + 1)
        self.waves = <Wave*>self.allocate(self.wave_count, sizeof(Wave))
        self.rows = <WaveRow*>self.reserve(graph.rows, sizeof(WaveRow))
        for place, row in enumerate(np.lexsort((degrees, wave_of)).tolist()):
            self.rows[place] = WaveRow(row, degrees[row])
            self.waves[wave_of[row]].rows += 1
            self.waves[wave_of[row]].edges += degrees[row]
            self.message_count += whole_vectors(degrees[row])

    cdef link_slots(self, Py_ssize_t edges):
        cdef const Graph* graph = self.graph
        cdef const WaveRow* row
        cdef Py_ssize_t wave, k, column, edge, _row, _lap, size = edges + LANES * self.wave_count
        cdef int32_t* source
        self.slots = <uint8_t*>self.allocate(size + padded(graph.columns) + 1, 1)
        self.priors = self.slots + size
        self.last_slot = <int32_t*>self.copy_of(size + np.arange(padded(graph.columns)), "i4")
        for _lap in range(2):  # In the second, a column's first edge finds its last.
            source = <int32_t*>self.allocate(edges + 16, 4)
            self.first_source, self.source = self.source, source
            row, edge = self.rows, 0
            for wave in range(self.wave_count):
                for _row in range(self.waves[wave].rows):
                    for k in range(row.degree):
                        column = graph.row_columns[graph.row_start[row.number] + k]
                        source[edge] = self.last_slot[column]
                        self.last_slot[column] = edge + LANES * wave
                        edge += 1
                    row += 1

    cdef void start(self, const uint64_t* syndrome) noexcept nogil:
        """With the priors in `beliefs`."""
        memcpy(self.syndrome, syndrome, 8 * words_for(self.graph.rows))
        memset(self.messages, 0, self.message_count)
        memcpy(self.priors, self.beliefs, self.graph.columns)
        self.is_fresh = True

    cdef void send_messages(self, uint8_t largest, Py_ssize_t damping) noexcept nogil:
        cdef const WaveRow* row = self.rows
        cdef const int32_t* source = self.first_source if self.is_fresh else self.source
        cdef const uint64_t* syndrome = self.syndrome
        cdef uint8_t* slots = self.slots
        cdef uint8_t* messages = self.messages
        cdef const uint8_t* inbox
        cdef Py_ssize_t wave, _row, degree, vectors
        cdef uint64_t fired
        self.is_fresh = False
        for wave in range(self.wave_count):
            gather_bytes(self.inbox, self.slots, source, self.waves[wave].edges)
            source += self.waves[wave].edges
            inbox = self.inbox
            for _row in range(self.waves[wave].rows):
                degree, fired = row.degree, has_bit(syndrome, row.number)
                vectors = whole_vectors(degree) // LANES
                # With a constant count, the inputs stay in registers.
                if vectors == 1:
                    answer_row(1, degree, inbox, messages, slots, fired, largest, damping)
                elif vectors == 2:
                    answer_row(2, degree, inbox, messages, slots, fired, largest, damping)
                else:
                    answer_row(vectors, degree, inbox, messages, slots, fired, largest, damping)
                messages += LANES * vectors
                inbox += degree
                slots += degree
                row += 1
            slots += LANES

    cdef Py_ssize_t look(self, bint first, Draft* draft) noexcept nogil:
        """Give the draft the guess, its residual and the posterior. Returns the weight left."""
        cdef uint8_t* beliefs = self.beliefs
        cdef uint8_t* posterior = self.posterior
        cdef Py_ssize_t index, part, at, words = words_for(self.graph.rows)
        cdef uint64_t word
        cdef vec belief
        gather_bytes(beliefs, self.slots, self.last_slot, self.graph.columns)
        memcpy(draft.residual, self.syndrome, 8 * words)
        for index in range(words_for(self.graph.columns)):
            word = 0
            for part in range(64 // LANES):
                at = 64 * index + LANES * part
                belief = v_load(beliefs + at)
                word |= v_sign_bits(belief) << (LANES * part)
                if first:
                    v_store(posterior + at, posterior_of(belief))
                else:
                    v_store(posterior + at, next_posterior(v_load(posterior + at), belief))
            draft.flips[index] = word
            while word:
                toggle_rows(self.graph, 64 * index + lowest_bit(word), draft.residual)
                word &= word - 1
        draft.posterior, draft.stride = posterior, 1
        return count_ones(draft.residual, words)


cdef inline inlined_void answer_row(
    Py_ssize_t vectors, Py_ssize_t degree, const uint8_t* inbox, uint8_t* messages, uint8_t* slots,
    uint64_t fired, uint8_t largest, Py_ssize_t damping,
) noexcept nogil:
    cdef Py_ssize_t k, first, next_least
    cdef vec heard, size, belief, weakest, signs = v_set(0)
    cdef vec least = v_set(largest), second = least
    for k in range(vectors):
        heard = v_sub_saturated(v_load(inbox + LANES * k), v_load(messages + LANES * k))
        if k == vectors - 1:
            heard = v_pick(v_from_bits(low_bits(degree - LANES * k)), heard, v_set(CERTAIN_COST))
        size, signs = v_abs(heard), v_xor(signs, heard)
        second = v_min(second, v_max(least, size))
        least = v_min(least, size)
    first = v_least(least)
    weakest = v_pick_equal(least, v_set(first), v_set(0xFF), v_set(0))
    next_least = v_least(v_min(second, v_or(least, weakest)))
    next_least -= (next_least - first) * (popcount(v_sign_bits(weakest)) > 1)
    cdef Py_ssize_t sign = 1 - 2 * <Py_ssize_t>((popcount(v_sign_bits(signs)) ^ fired) & 1)
    cdef vec to_most = v_set(sign * (first - (first * damping >> 4)))
    cdef vec to_weakest = v_set(sign * (next_least - (next_least * damping >> 4)))
    for k in range(vectors):
        heard = v_sub_saturated(v_load(inbox + LANES * k), v_load(messages + LANES * k))
        belief = v_add_saturated(heard, v_negate_where(
            heard, v_pick_equal(v_abs(heard), v_set(first), to_weakest, to_most)
        ))
        v_store(slots + LANES * k, belief)
        v_store(messages + LANES * k, v_sub(belief, heard))
