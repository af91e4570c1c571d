# The min-sum of bp/batch.pxi for one shot, with the same bits.
# Leans on tables.pxi and common/memory.pxi.
#
# A *layer* is up to GROUPS rows that share no column. Each has a group of 16 lanes, in as many
# vectors as its edges need. Each edge has a slot, where its row leaves the column's belief, and the
# next row of that column fetches it from there: reading recent slots is quicker than writing to
# ones that are not yet cached. A spare lane fetches a certain belief, which is over twice the
# largest message, and so never the least: no mask is needed.

cdef enum:
    GROUPS = LANES // 16
    QUAD = 4 * GROUPS  # four edges of each row of a layer, which are fetched together


@cython.final
cdef class SingleBp(Scratch):
    cdef const Graph* graph
    cdef Py_ssize_t layers
    cdef int32_t* quads  # [layer]
    cdef int32_t* place_of  # [row]: GROUPS times its layer, plus its group
    cdef uint16_t* fired  # [place]
    cdef int32_t* source  # [quad][group][4]: the slot that each edge fetches from
    cdef int32_t* first_source  # in the first iteration, when a column's first edge reads its prior
    cdef int32_t* last_slot  # [column]
    cdef uint8_t* slots
    cdef uint8_t* priors  # They follow the slots.
    cdef uint8_t* messages  # [slot]
    cdef vec* held
    cdef bint has_messages, reads_priors
    cdef Py_ssize_t last_vectors  # up to the last that holds a column's last slot
    cdef uint32_t* last_lanes  # [vector]: those slots
    cdef int32_t* column_of  # [slot], for those
    cdef int32_t* flipping  # the vectors in which the guess flips one of them
    cdef uint8_t* slot_posterior
    cdef uint8_t* posterior  # [column]
    cdef uint64_t* syndrome

    def __init__(self, Basis basis):
        cdef Py_ssize_t columns = basis.graph.columns
        self.graph = &basis.graph
        self.link_slots(self.list_layers())
        self.mark_last_slots()
        self.fired = <uint16_t*>self.allocate(GROUPS * self.layers, 2)
        self.held = <vec*>self.allocate(basis.max_row_degree // 16 + 1, LANES)
        self.posterior = <uint8_t*>self.allocate(padded(columns), 1)
        self.syndrome = <uint64_t*>self.allocate(words_for(basis.graph.rows), 8)

    cdef list_layers(self):
        """Returns the rows in their order. A row still follows every earlier one that it meets."""
        cdef const Graph* graph = self.graph
        cdef int32_t[::1] free_from = np.zeros(graph.columns, dtype=np.int32)
        cdef int32_t[::1] depths = np.zeros(graph.rows, dtype=np.int32)
        cdef int32_t[::1] quads = np.zeros(graph.rows, dtype=np.int32)
        cdef Py_ssize_t row, edge, place = 0
        for row in range(graph.rows):
            quads[row] = (graph.row_start[row + 1] - graph.row_start[row] + 3) // 4
            for edge in range(graph.row_start[row], graph.row_start[row + 1]):
                depths[row] = max(depths[row], free_from[graph.row_columns[edge]])
            for edge in range(graph.row_start[row], graph.row_start[row + 1]):
                free_from[graph.row_columns[edge]] = depths[row] + 1
        # Degrees rise and fall by turns, so that a layer's rows are alike even across two depths.
        order = np.lexsort((np.multiply(quads, 1 - 2 * (np.asarray(depths) % 2)), depths)).tolist()
        self.quads = <int32_t*>self.allocate(graph.rows, 4)
        self.place_of = <int32_t*>self.reserve(graph.rows, 4)
        free_from[:] = 0
        for row in order:
            for edge in range(graph.row_start[row], graph.row_start[row + 1]):
                place = max(place, free_from[graph.row_columns[edge]])
            self.layers = place // GROUPS + 1
            for edge in range(graph.row_start[row], graph.row_start[row + 1]):
                free_from[graph.row_columns[edge]] = GROUPS * self.layers
            self.quads[self.layers - 1] = max(self.quads[self.layers - 1], quads[row])
            self.place_of[row] = place
            place += 1
        return order

    cdef link_slots(self, list order):
        cdef const Graph* graph = self.graph
        cdef Py_ssize_t row, layer, group, k, column, _lap
        quads = np.array([0] + [self.quads[layer] for layer in range(self.layers)], dtype=np.int64)
        cdef int64_t[::1] first_edge = QUAD * np.cumsum(quads)
        cdef int64_t[::1] first_slot = LANES * np.cumsum((quads + 3) // 4)
        cdef Py_ssize_t size = first_slot[self.layers], certain = size + padded(graph.columns)
        if certain >> 31:
            raise MemoryError(f"a single shot needs {certain} slots; expected fewer than 2**31")
        self.messages = <uint8_t*>self.allocate(size, 1)
        self.slots = <uint8_t*>self.allocate(certain + 1, 1)
        self.priors, self.slots[certain] = self.slots + size, CERTAIN_COST
        self.last_slot = <int32_t*>self.copy_of(np.arange(size, certain), "i4")
        for _lap in range(2):  # In the second, a column's first edge finds its last.
            self.first_source = self.source
            self.source = <int32_t*>self.copy_of(np.full(first_edge[self.layers], certain), "i4")
            for row in order:
                layer, group = self.place_of[row] // GROUPS, self.place_of[row] % GROUPS
                for k in range(graph.row_start[row + 1] - graph.row_start[row]):
                    column = graph.row_columns[graph.row_start[row] + k]
                    self.source[first_edge[layer] + k // 4 * QUAD + 4 * group + k % 4] = (
                        self.last_slot[column]
                    )
                    self.last_slot[column] = (
                        first_slot[layer] + k // 16 * LANES + 16 * group + k % 16
                    )

    cdef mark_last_slots(self):
        cdef Py_ssize_t column, slot, size = self.priors - self.slots + padded(self.graph.columns)
        self.last_lanes = <uint32_t*>self.allocate(size // LANES, 4)
        self.flipping = <int32_t*>self.reserve(size // LANES + 1, 4)
        self.column_of = <int32_t*>self.reserve(size, 4)
        self.slot_posterior = <uint8_t*>self.allocate(size, 1)
        for column in range(self.graph.columns):
            slot = self.last_slot[column]
            self.column_of[slot] = column
            self.last_lanes[slot // LANES] |= bit_of(slot % LANES)
            self.last_vectors = max(self.last_vectors, slot // LANES + 1)

    cdef void start(self, const uint64_t* syndrome) noexcept nogil:
        """Once `priors` are written."""
        cdef Py_ssize_t index
        cdef uint64_t word
        for index in range(words_for(self.graph.rows)):
            word, self.syndrome[index] = self.syndrome[index] ^ syndrome[index], syndrome[index]
            while word:
                self.fired[self.place_of[64 * index + lowest_bit(word)]] ^= 1
                word &= word - 1
        self.has_messages, self.reads_priors = False, True

    cdef void send_messages(self, uint8_t largest, uint16_t damping) noexcept nogil:
        cdef const int32_t* source = self.first_source if self.reads_priors else self.source
        cdef const uint8_t* fetched = self.slots
        cdef uint8_t* slots = self.slots
        cdef uint8_t* messages = self.messages
        cdef vec* held = self.held
        cdef const int32_t* quads_of = self.quads
        cdef const uint16_t* fired = self.fired
        cdef vec kept = v_set(0xFF * self.has_messages)
        cdef vec least, second, signs, size, heard, belief, to_most, to_weakest
        cdef Py_ssize_t layer, quads, k, vectors
        self.has_messages, self.reads_priors = True, False
        for layer in range(self.layers):
            quads = quads_of[layer]
            vectors = (quads + 3) >> 2
            least = second = v_set(largest)
            signs = v_from_bits(load_lane_bits(fired + GROUPS * layer))
            for k in range(vectors):
                heard = v_sub_saturated(
                    v_gather(fetched, source + 4 * QUAD * k, min(quads - 4 * k, 4), CERTAIN_COST),
                    v_and(v_load(messages + LANES * k), kept),
                )
                held[k] = heard
                size, signs = v_abs(heard), v_xor(signs, heard)
                second = v_min(second, v_max(least, size))
                least = v_min(least, size)
            v_pool_groups(&least, &second, &signs)
            to_most = v_negate_where(signs, v_shrink_finely(least, damping))
            to_weakest = v_negate_where(signs, v_shrink_finely(second, damping))
            for k in range(vectors):
                heard = held[k]
                belief = v_add_saturated(
                    heard,
                    v_negate_where(heard, v_pick_equal(v_abs(heard), least, to_weakest, to_most)),
                )
                v_store(slots + LANES * k, belief)
                v_store(messages + LANES * k, v_sub(belief, heard))
            source += QUAD * quads
            slots += LANES * vectors
            messages += LANES * vectors

    cdef Py_ssize_t look(self, bint first, Draft* draft) noexcept nogil:
        """Give the draft the guess and its residual. Returns the weight left."""
        cdef const uint8_t* slots = self.slots
        cdef const uint32_t* last_lanes = self.last_lanes
        cdef uint8_t* posterior = self.slot_posterior
        cdef int32_t* flipping = self.flipping
        cdef Py_ssize_t index, at, column, count = 0, words = words_for(self.graph.rows)
        cdef uint64_t lanes
        cdef vec belief, mean
        for index in range(self.last_vectors):
            belief = v_load(slots + LANES * index)
            mean = posterior_of(belief)
            if not first:
                mean = next_posterior(v_load(posterior + LANES * index), belief)
            v_store(posterior + LANES * index, mean)
            flipping[count] = index
            count += (v_sign_bits(belief) & last_lanes[index]) != 0
        memcpy(draft.residual, self.syndrome, 8 * words)
        memset(draft.flips, 0, 8 * words_for(self.graph.columns))
        for index in range(count):
            at = LANES * flipping[index]
            lanes = v_sign_bits(v_load(slots + at)) & last_lanes[flipping[index]]
            while lanes:
                column = self.column_of[at + lowest_bit(lanes)]
                lanes &= lanes - 1
                toggle_bit(draft.flips, column)
                toggle_rows(self.graph, column, draft.residual)
        return count_ones(draft.residual, words)

    cdef void hand_over(self, Draft* draft) noexcept nogil:
        """Give it the posterior too, which most solved shots never need."""
        gather_bytes(self.posterior, self.slot_posterior, self.last_slot, self.graph.columns)
        draft.posterior, draft.stride = self.posterior, 1
