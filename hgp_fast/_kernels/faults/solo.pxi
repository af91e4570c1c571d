# The min-sum of lanes.pxi for one shot, with the same bits. A vector holds a row's edges.
# Leans on matrix.pxi and common/memory.pxi.
#
# Each edge has a slot, and a row's slots are side by side. A column's belief travels from slot to
# slot: a row hands it to the next row that has that column, and the last to the first. Rows that
# share no column form a *wave*, and are all answered before any hands on.

cdef struct SoloRow:
    int32_t number, degree


cdef inline Py_ssize_t whole_vectors(Py_ssize_t count) noexcept nogil:
    return (count + LANES - 1) & -LANES


@cython.final
cdef class Solo(Scratch):
    cdef const Graph* graph
    cdef int32_t* waves  # the number of rows in each
    cdef Py_ssize_t wave_count, slots
    cdef SoloRow* rows  # wave by wave
    cdef int32_t* next_slot  # for each edge, in that order
    cdef int32_t* first_slot  # [column]
    cdef uint8_t* inbox  # [slot]: the belief. Spare slots hold one that is never the least
    cdef uint8_t* messages  # [slot]
    cdef uint8_t* outbox  # for the edges of one wave
    cdef uint8_t* beliefs  # [column], as of the last look
    cdef uint8_t* trust
    cdef uint64_t* syndrome

    def __init__(self, Matrix matrix not None):
        cdef Py_ssize_t columns = matrix.graph.columns
        self.graph = &matrix.graph
        self.list_waves()
        self.link_slots(matrix.edges)
        self.inbox = <uint8_t*>self.reserve(self.slots + columns, 1)
        memset(self.inbox, CERTAIN_COST, self.slots)
        self.messages = <uint8_t*>self.reserve(self.slots, 1)
        self.outbox = <uint8_t*>self.reserve(columns + LANES, 1)
        self.beliefs = <uint8_t*>self.allocate(padded(columns), 1)
        self.trust = <uint8_t*>self.allocate(padded(columns), 1)
        self.syndrome = <uint64_t*>self.allocate(words_for(matrix.graph.rows), 8)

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
        self.waves = <int32_t*>self.allocate(self.wave_count, 4)
        self.rows = <SoloRow*>self.reserve(graph.rows, sizeof(SoloRow))
        for place, row in enumerate(np.lexsort((degrees, wave_of)).tolist()):
            self.rows[place] = SoloRow(row, degrees[row])
            self.waves[wave_of[row]] += 1
            self.slots += whole_vectors(degrees[row])

    cdef link_slots(self, Py_ssize_t edges):
        cdef const Graph* graph = self.graph
        cdef int32_t[::1] last_edge = np.full(graph.columns, -1, dtype=np.int32)
        cdef Py_ssize_t place, k, column, edge = 0, slot = 0
        self.next_slot = <int32_t*>self.reserve(edges, 4)
        self.first_slot = <int32_t*>self.reserve(graph.columns, 4)
        for place in range(graph.rows):
            for k in range(self.rows[place].degree):
                column = graph.row_columns[graph.row_start[self.rows[place].number] + k]
                if last_edge[column] < 0:
                    self.first_slot[column] = slot + k
                else:
                    self.next_slot[last_edge[column]] = slot + k
                last_edge[column] = edge
                edge += 1
            slot += whole_vectors(self.rows[place].degree)
        for column in range(graph.columns):
            if last_edge[column] < 0:
                self.first_slot[column] = self.slots + column
            else:
                self.next_slot[last_edge[column]] = self.first_slot[column]

    cdef void start(self, const uint64_t* syndrome) noexcept nogil:
        """With the priors in `beliefs`."""
        memcpy(self.syndrome, syndrome, 8 * words_for(self.graph.rows))
        memset(self.messages, 0, self.slots)
        scatter(self.inbox, self.first_slot, self.beliefs, self.graph.columns)

    cdef void send_messages(self, uint8_t largest, Py_ssize_t damping) noexcept nogil:
        cdef const SoloRow* row = self.rows
        cdef const int32_t* next_slot = self.next_slot
        cdef const uint64_t* syndrome = self.syndrome
        cdef uint8_t* inbox = self.inbox
        cdef uint8_t* messages = self.messages
        cdef uint8_t* outbox = self.outbox
        cdef uint8_t* out
        cdef Py_ssize_t wave, _row, vectors, slot = 0
        cdef uint64_t fired
        for wave in range(self.wave_count):
            out = outbox
            for _row in range(self.waves[wave]):
                vectors = whole_vectors(row.degree) // LANES
                fired = has_bit(syndrome, row.number)
                # With a constant count, the inputs stay in registers.
                if vectors == 1:
                    answer_row(1, inbox + slot, messages + slot, out, fired, largest, damping)
                elif vectors == 2:
                    answer_row(2, inbox + slot, messages + slot, out, fired, largest, damping)
                else:
                    answer_row(vectors, inbox + slot, messages + slot, out, fired, largest, damping)
                slot += LANES * vectors
                out += row.degree
                row += 1
            scatter(inbox, next_slot, outbox, out - outbox)
            next_slot += out - outbox

    cdef Py_ssize_t look(self, bint first, Draft* draft) noexcept nogil:
        """Give the draft the guess, its residual and the trust. Returns the residual's weight."""
        cdef const int32_t* first_slot = self.first_slot
        cdef const uint8_t* inbox = self.inbox
        cdef uint8_t* beliefs = self.beliefs
        cdef uint8_t* trust = self.trust
        cdef Py_ssize_t column, index, part, at, words = words_for(self.graph.rows)
        cdef uint64_t word
        cdef vec belief
        for column in range(self.graph.columns):
            beliefs[column] = inbox[first_slot[column]]
        memcpy(draft.residual, self.syndrome, 8 * words)
        for index in range(words_for(self.graph.columns)):
            word = 0
            for part in range(64 // LANES):
                at = 64 * index + LANES * part
                belief = v_load(beliefs + at)
                word |= v_sign_bits(belief) << (LANES * part)
                if first:
                    v_store(trust + at, trust_in(belief))
                else:
                    v_store(trust + at, next_trust(v_load(trust + at), belief))
            draft.flips[index] = word
            while word:
                toggle_rows(self.graph, 64 * index + lowest_bit(word), draft.residual)
                word &= word - 1
        draft.trust, draft.stride = trust, 1
        return count_ones(draft.residual, words)


cdef inline void scatter(
    uint8_t* target, const int32_t* places, const uint8_t* values, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(count):
        target[places[index]] = values[index]


cdef inline inlined_void answer_row(
    Py_ssize_t vectors, const uint8_t* inbox, uint8_t* messages, uint8_t* outbox, uint64_t fired,
    uint8_t largest, Py_ssize_t damping,
) noexcept nogil:
    cdef Py_ssize_t k, first, next_least
    cdef vec heard, size, belief, weakest, signs = v_set(0)
    cdef vec least = v_set(largest), second = least
    for k in range(vectors):
        heard = v_sub_saturated(v_load(inbox + LANES * k), v_load(messages + LANES * k))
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
        v_store(outbox + LANES * k, belief)
        v_store(messages + LANES * k, v_sub(belief, heard))
