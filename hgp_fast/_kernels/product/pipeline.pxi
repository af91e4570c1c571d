# One shot's way through the stages.
# Leans on bit_matrix.pxi and flat_bits.pxi.

@cython.final
cdef class Pipeline(Workspace):
    """Reads a syndrome, runs the stages while it is not zero, and writes the correction."""

    cdef PyObject** order  # borrowed from self.stages, to be used without the GIL
    cdef Py_ssize_t stage_count
    cdef uint8_t* flat
    cdef uint64_t* flips_by_row

    def __init__(self, Grid grid, stages, rates):
        self.stage_count = len(self.stages)
        self.order = <PyObject**>self.allocate(self.stage_count, sizeof(PyObject*))
        for index, stage in enumerate(self.stages):
            self.order[index] = <PyObject*><Stage?>stage
        self.flat = <uint8_t*>self.allocate(max(grid.num_checks, grid.num_qubits) // 8 + 17, 1)
        self.flips_by_row = <uint64_t*>self.allocate(bit_words(&grid.sides[1]), 8)

    cdef int decode(
        self, const uint8_t* syndrome, bint packed_in, uint8_t* correction, bint packed_out
    ) except -1 nogil:
        cdef Py_ssize_t index
        if not self.read(syndrome, packed_in):
            return NOT_BINARY
        for index in range(self.stage_count):
            if self.shot.weight or self.shot.doubt and (<Stage>self.order[index]).settles_doubt:
                (<Stage>self.order[index]).run(&self.shot)
        self.write(correction, packed_out)
        return HALTED if self.shot.weight else CONVERGED

    cdef bint read(self, const uint8_t* syndrome, bint packed) noexcept nogil:
        cdef const Side* sides = self.grid.sides
        cdef Shot* shot = &self.shot
        cdef Py_ssize_t s, count = self.grid.num_checks
        if count and packed:
            memcpy(self.flat, syndrome, (count + 7) >> 3)
            if count & 7 and self.flat[count >> 3] >> (count & 7):
                return False
        elif count and not pack_bytes(syndrome, count, self.flat):
            return False
        shot.weight = read_rows(self.flat, shot.residual[0], sides[0].checks, sides[0].lanes)
        mirror_residual(sides, shot, 0)
        shot.doubt = 0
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
