# Small-Set-Flip as the paper's appendix builds it. Generator (i, j) pairs bit i of side 0 with
# bit j of side 1, and has the index i * sides[1].bits + j.
# Leans on scorers.pxi and bit_matrix.pxi.

@cython.final
cdef class GeneratorTable(Scratch):
    """The paper's lookup_table: a binary heap of the generators that have a positive score.

    The best score is on top, and the lowest index among equals.
    """

    cdef Flip* flips
    cdef int32_t* heap  # from index 1
    cdef int32_t* place  # in the heap, or 0
    cdef int32_t size

    def __init__(self, Py_ssize_t generators):
        self.flips = <Flip*>self.allocate(generators, sizeof(Flip))
        self.heap = <int32_t*>self.allocate(generators + 1, 4)
        self.place = <int32_t*>self.allocate(generators, 4)

    cdef inline bint precedes(self, int32_t a, int32_t b) noexcept nogil:
        cdef int lead = (
            self.flips[a].gain * self.flips[b].size - self.flips[b].gain * self.flips[a].size
        )
        return lead > 0 or lead == 0 and a < b

    cdef inline void put(self, int32_t generator, int32_t place) noexcept nogil:
        self.heap[place] = generator
        self.place[generator] = place

    cdef void sift(self, int32_t generator, int32_t place) noexcept nogil:
        cdef int32_t child
        while place > 1 and self.precedes(generator, self.heap[place // 2]):
            self.put(self.heap[place // 2], place)
            place //= 2
        while 2 * place <= self.size:
            child = 2 * place
            if child < self.size and self.precedes(self.heap[child + 1], self.heap[child]):
                child += 1
            if not self.precedes(self.heap[child], generator):
                break
            self.put(self.heap[child], place)
            place = child
        self.put(generator, place)

    cdef void update(self, int32_t generator, Flip flip) noexcept nogil:
        cdef int32_t place = self.place[generator]
        self.flips[generator] = flip
        if flip.gain > 0:
            if place == 0:
                self.size += 1
                place = self.size
            self.sift(generator, place)
        elif place:
            self.place[generator] = 0
            self.size -= 1
            if place <= self.size:
                self.sift(self.heap[self.size + 1], place)


cdef enum:
    SCORER_CALLS, WATERFALL_CALLS, PAPER_ROUNDS
    # With large degrees one shot can take minutes, so Ctrl-C is looked for within it.
    SUBSETS_BETWEEN_SIGNALS = 1 << 22


@cython.final
cdef class PaperSsf(Stage):
    """ssf_0 to ssf_3: one loop, with a choice of scorer and of two shortcuts."""

    counter_names = ("scorer_calls", "waterfall_calls", "rounds")
    max_support = MAX_PAPER_SUPPORT

    cdef Scorer scorer
    cdef bint skip_satisfied, use_waterfall
    cdef GeneratorTable table
    cdef Py_ssize_t generators
    cdef int32_t* stale  # generators whose view has changed since they were scored
    cdef uint8_t* is_stale
    cdef Py_ssize_t stale_count, subsets
    cdef list views

    def __init__(self, Grid grid, str scorer, bint skip_satisfied, bint use_waterfall):
        self.scorer = scorer_named(scorer)
        self.skip_satisfied = skip_satisfied
        self.use_waterfall = use_waterfall
        self.generators = self.sides[0].bits * self.sides[1].bits
        self.table = GeneratorTable(self.generators)
        self.stale = <int32_t*>self.allocate(self.generators, 4)
        self.is_stale = <uint8_t*>self.allocate(self.generators, 1)

    def record_views(self):
        """Return a list that from now on receives each view given to the full scorer."""
        self.views = []
        return self.views

    cdef int run(self, Shot* shot) except -1 nogil:
        self.mark_at_start(shot)
        self.score_stale(shot)
        while self.table.size:
            self.apply(shot, self.table.heap[1])
            self.score_stale(shot)
            self.counts[PAPER_ROUNDS] += 1
        return 0

    cdef void mark_at_start(self, const Shot* shot) noexcept nogil:
        cdef Py_ssize_t generator, row, column
        # An interrupted shot may have left entries behind.
        while self.table.size:
            self.table.update(self.table.heap[self.table.size], no_flip())
        if not self.skip_satisfied:
            for generator in range(self.generators):
                self.mark(generator)
            return
        for row in range(self.sides[0].checks):
            for column in range(self.sides[0].lanes):
                if cell(shot.residual[0], self.sides[0].check_rows, row, column):
                    self.mark_around(row, column)

    cdef inline void mark(self, Py_ssize_t generator) noexcept nogil:
        if not self.is_stale[generator]:
            self.is_stale[generator] = True
            self.stale[self.stale_count] = generator
            self.stale_count += 1

    cdef void mark_around(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        cdef const Side* sides = self.sides
        cdef Py_ssize_t i, j
        for i in range(sides[0].check_start[row], sides[0].check_start[row + 1]):
            for j in range(sides[1].check_start[column], sides[1].check_start[column + 1]):
                self.mark(sides[0].check_bits[i] * sides[1].bits + sides[1].check_bits[j])

    cdef int score_stale(self, const Shot* shot) except -1 nogil:
        cdef View view
        cdef int32_t generator
        while self.stale_count:
            self.stale_count -= 1
            generator = self.stale[self.stale_count]
            self.is_stale[generator] = False
            self.read_view(shot, generator, &view)
            if self.skip_satisfied and view.weight == 0:
                self.table.update(generator, no_flip())
            elif self.use_waterfall and waterfall_accepts(&view):
                self.counts[WATERFALL_CALLS] += 1
                self.table.update(generator, waterfall(&view))
            else:
                self.note_scorer_call(&view)
                self.table.update(generator, self.scorer(&view))
        return 0

    cdef inline int note_scorer_call(self, const View* view) except -1 nogil:
        self.counts[SCORER_CALLS] += 1
        self.subsets += 1 << (view.height + view.width)
        if self.views is not None:
            with gil:
                self.views.append((<const char*>view)[:sizeof(View)])
        if self.subsets >= SUBSETS_BETWEEN_SIGNALS:
            self.subsets = 0
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef void read_view(self, const Shot* shot, int32_t generator, View* view) noexcept nogil:
        cdef const Side* sides = self.sides
        cdef int32_t i = generator // <int32_t>sides[1].bits
        cdef int32_t j = generator % <int32_t>sides[1].bits
        cdef const int32_t* rows = sides[0].bit_checks + sides[0].bit_start[i]
        cdef const int32_t* columns = sides[1].bit_checks + sides[1].bit_start[j]
        cdef int r, c
        clear_view(view, degree_of(&sides[0], i), degree_of(&sides[1], j))
        for r in range(view.height):
            for c in range(view.width):
                add_to_view(
                    view, r, c, cell(shot.residual[0], sides[0].check_rows, rows[r], columns[c])
                )

    cdef int apply(self, Shot* shot, int32_t generator) except -1 nogil:
        cdef const Side* sides = self.sides
        cdef Py_ssize_t i = generator // sides[1].bits, j = generator % sides[1].bits
        cdef const int32_t* rows = sides[0].bit_checks + sides[0].bit_start[i]
        cdef const int32_t* columns = sides[1].bit_checks + sides[1].bit_start[j]
        cdef Py_ssize_t r, c, size = 0
        cdef Py_ssize_t height = degree_of(&sides[0], i), width = degree_of(&sides[1], j)
        cdef Py_ssize_t qubits[MAX_PAPER_SUPPORT]
        cdef uint32_t mask = self.table.flips[generator].mask
        for r in range(height):
            if (mask >> r) & 1:
                flip_qubit(sides, shot, 1, j, rows[r])
                qubits[size] = qubit_of(&sides[1], j, rows[r])
                size += 1
        for c in range(width):
            if (mask >> (height + c)) & 1:
                flip_qubit(sides, shot, 0, i, columns[c])
                qubits[size] = qubit_of(&sides[0], i, columns[c])
                size += 1
        for r in range(height):
            for c in range(width):
                if ((mask >> r) ^ (mask >> (height + c))) & 1:
                    self.mark_around(rows[r], columns[c])
        if self.tracing:
            self.log_flip(qubits, size)
        return 0
