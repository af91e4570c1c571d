# One shot's way through the stages.
# Leans on bit_matrix.pxi and flat_bits.pxi.

cdef void restart_shot(const Side* sides, Shot* shot, const uint64_t* syndrome) noexcept nogil:
    """No flips, and this syndrome, which is in side 0's layout."""
    memmove(shot.residual[0], syndrome, 8 * check_words(&sides[0]))
    mirror_residual(sides, shot, 0)
    memset(shot.flips[0], 0, first_byte(sides, 2) >> 3)
    shot.weight, shot.doubt = residual_weight(&sides[0], syndrome), 0


cdef void copy_shot(const Side* sides, Shot* target, const Shot* source) noexcept nogil:
    cdef Py_ssize_t s
    target.weight, target.doubt = source.weight, source.doubt
    memcpy(target.flips[0], source.flips[0], first_byte(sides, 2) >> 3)
    for s in range(2):
        memcpy(target.residual[s], source.residual[s], 8 * check_words(&sides[s]))


@cython.final
cdef class Pipeline(Workspace):
    """Reads a syndrome, runs the stages while it is not zero, and writes the correction."""

    cdef PyObject** order  # borrowed from self.stages, to be used without the GIL
    cdef Py_ssize_t stage_count
    cdef Stage erasure_solver
    cdef uint8_t* flat
    cdef uint64_t* flips_by_row

    def __init__(self, Grid grid, stages, rates):
        self.stage_count = len(self.stages)
        self.order = <PyObject**>self.allocate(self.stage_count, sizeof(PyObject*))
        for index, stage in enumerate(self.stages):
            self.order[index] = <PyObject*><Stage?>stage
            if (<Stage>stage).solves_erasures:
                self.erasure_solver = stage
        self.flat = <uint8_t*>self.allocate(max(grid.num_checks, grid.num_qubits) // 8 + 17, 1)
        self.flips_by_row = <uint64_t*>self.allocate(bit_words(&grid.sides[1]), 8)

    cdef int decode(
        self, const uint8_t* syndrome, bint packed_in, uint8_t* correction, bint packed_out
    ) except -1 nogil:
        if not self.read(syndrome, packed_in):
            return NOT_BINARY
        self.run_stages(0)
        self.write(correction, packed_out)
        return HALTED if self.shot.weight else CONVERGED

    cdef int decode_on(
        self, const uint8_t* syndrome, bint packed_in, uint8_t* correction, bint packed_out,
        Py_ssize_t half_rounds,
    ) except -1 nogil:
        self.read(syndrome, packed_in)
        self.read_guess(correction, packed_out)
        self.shot.half_rounds = half_rounds
        self.run_stages(1)
        self.write(correction, packed_out)
        return HALTED if self.shot.weight else CONVERGED

    cdef void read_guess(self, const uint8_t* guess, bint packed) noexcept nogil:
        cdef const Side* sides = self.grid.sides
        cdef Py_ssize_t index, size = (self.grid.num_qubits + 7) >> 3
        cdef uint32_t qubit, place, lanes = sides[0].lanes, bits = sides[1].bits
        cdef uint64_t word
        if not packed:
            pack_bytes(guess, self.grid.num_qubits, self.flat)
            guess = self.flat
        for index in range(words_for(8 * size)):
            word = word_of_row(guess, size, index)
            while word:
                qubit = 64 * index + lowest_bit(word)
                word &= word - 1
                place = qubit - sides[0].first_qubit
                if place < sides[0].bits * lanes:
                    flip_qubit(sides, &self.shot, 0, place // lanes, place % lanes)
                else:
                    place = qubit - sides[1].first_qubit
                    flip_qubit(sides, &self.shot, 1, place % bits, place // bits)

    cdef inline int run_stages(self, Py_ssize_t first) except -1 nogil:
        cdef Py_ssize_t index
        if self.shot.priors.only_erasures and self.erasure_solver is not None:
            return self.erasure_solver.run(&self.shot)
        for index in range(first, self.stage_count):
            if self.shot.weight or self.shot.doubt and (<Stage>self.order[index]).settles_doubt:
                (<Stage>self.order[index]).run(&self.shot)
        return 0

    cdef void start_again(self) noexcept nogil:
        """With the syndrome that was read last."""
        cdef const Side* sides = self.grid.sides
        read_rows(self.flat, self.shot.residual[0], sides[0].checks, sides[0].lanes)
        restart_shot(sides, &self.shot, self.shot.residual[0])

    cdef bint read(self, const uint8_t* syndrome, bint packed) noexcept nogil:
        cdef const Side* sides = self.grid.sides
        cdef Shot* shot = &self.shot
        cdef Py_ssize_t s, count = self.grid.num_checks
        if count and not load_flat(syndrome, count, packed, self.flat):
            return False
        shot.weight = read_rows(self.flat, shot.residual[0], sides[0].checks, sides[0].lanes)
        mirror_residual(sides, shot, 0)
        shot.doubt = shot.half_rounds = 0
        for s in range(2):
            memset(shot.flips[s], 0, 8 * bit_words(&sides[s]))
        return True

    cdef void write(self, uint8_t* correction, bint packed) noexcept nogil:
        cdef const Side* columns = &self.grid.sides[0]
        cdef const Side* rows = &self.grid.sides[1]
        cdef bint columns_first = columns.first_qubit < rows.first_qubit
        cdef Py_ssize_t turn
        transpose_bits(self.shot.flips[1], self.flips_by_row, rows.bits, rows.lanes)
        for turn in range(2):
            if columns_first == (turn == 0):
                append_rows(
                    self.shot.flips[0], columns.bits, columns.lanes, self.flat, columns.first_qubit
                )
            else:
                append_rows(self.flips_by_row, rows.lanes, rows.bits, self.flat, rows.first_qubit)
        if packed:
            memcpy(correction, self.flat, (self.grid.num_qubits + 7) >> 3)
        else:
            unpack_bytes(self.flat, self.grid.num_qubits, correction)
