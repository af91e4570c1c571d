# The product as a plain matrix, for local OSD and the merger that both engines share.
# Leans on bit_matrix.pxi, common/local_osd.pxi and common/merger.pxi.
#
# Rows and columns are numbered by their bits in side 0's residual and in the flips, padding
# included. So a Shot is a Draft with nothing copied.

@cython.final
cdef class Regions(Scratch):
    cdef const Side* sides
    cdef Graph graph
    cdef bint linked, costs_uniform
    cdef int32_t* costs
    cdef uint8_t* posterior  # bytes of (bit, lane), one side after the other
    cdef LocalOsd solver
    cdef Merger merger

    def __init__(self, Grid grid, Watch watch):
        cdef const Side* sides = grid.sides
        cdef Py_ssize_t edges = 0
        self.sides = sides
        for s in range(2):
            edges += sides[s].check_start[sides[s].checks] * sides[s].lanes
        self.graph.rows, self.graph.columns = 64 * check_words(&sides[0]), first_byte(sides, 2)
        # Filled at the first use: at low rates a large code may never need them.
        self.graph.row_start = <int32_t*>self.reserve(self.graph.rows + 1, 4)
        self.graph.row_columns = <int32_t*>self.reserve(edges, 4)
        self.graph.column_start = <int32_t*>self.reserve(self.graph.columns + 1, 4)
        self.graph.column_rows = <int32_t*>self.reserve(edges, 4)
        self.costs = <int32_t*>self.reserve(self.graph.columns, 4)
        self.posterior = <uint8_t*>self.allocate(self.graph.columns, 1)
        self.solver = LocalOsd(self.graph.rows, self.graph.columns, watch)
        self.merger = Merger(self.graph.rows, self.graph.columns)

    cdef void use_priors(self, const Priors* priors) noexcept nogil:
        """Call before the other methods, and again when the priors change."""
        cdef const Side* side
        cdef Py_ssize_t s, plane, at, first, cost
        cdef int32_t* costs
        if not self.linked:
            self.link_rows()
            self.link_columns()
        elif priors.uniform and self.costs_uniform:
            return
        self.linked, self.costs_uniform = True, priors.uniform
        for s in range(2):
            side, costs = &self.sides[s], self.costs + first_byte(self.sides, s)
            for plane in range(side.planes):
                first = 64 * plane * side.bit_rows
                for at in range(first, first + 64 * side.bits):
                    cost = priors.cost[s][at]
                    costs[at] = FORBIDDEN if cost == CERTAIN_COST else cost << FINE_BITS

    cdef int solve(self, Shot* shot, Effort effort) except -1 nogil:
        """Clear what can be cleared of the residual, in the order of `posterior`."""
        cdef Draft draft = self.draft_of(shot)
        cdef Py_ssize_t index
        suspect_flips(&draft)
        self.solver.solve(&draft, effort)
        mirror_residual(self.sides, shot, 0)
        shot.weight = residual_weight(&self.sides[0], shot.residual[0])
        for index in range(self.solver.spot_count):
            shot.doubt += max(self.solver.spots[index].rise >> FINE_BITS, 0)
        return 0

    cdef Verdict merge(self, Shot* shot, const Shot* rival) noexcept nogil:
        cdef Draft draft = self.draft_of(shot)
        return self.merger.merge(&draft, rival.flips[0])

    cdef inline Draft draft_of(self, Shot* shot) noexcept nogil:
        return Draft(&self.graph, self.costs, self.posterior, 1, shot.flips[0], shot.residual[0])

    cdef void link_rows(self) noexcept nogil:
        cdef const Side* side
        cdef Py_ssize_t row, s, check, lane, edge, edges = 0, rows = self.sides[0].check_rows
        for row in range(self.graph.rows):
            self.graph.row_start[row] = edges
            check, lane = (row >> 6) % rows, (row >> 6) // rows * 64 + (row & 63)
            if check >= self.sides[0].checks or lane >= self.sides[0].lanes:
                continue
            for s in range(2):
                side = &self.sides[s]
                for edge in range(side.check_start[check], side.check_start[check + 1]):
                    self.graph.row_columns[edges] = first_byte(self.sides, s) + byte_of(
                        side.bit_rows, side.check_bits[edge], lane
                    )
                    edges += 1
                check, lane = lane, check
        self.graph.row_start[self.graph.rows] = edges

    cdef void link_columns(self) noexcept nogil:
        cdef const Side* side
        cdef Py_ssize_t s, at, bit, lane, edge, check, edges = 0, rows = self.sides[0].check_rows
        for s in range(2):
            side = &self.sides[s]
            for at in range(64 * bit_words(side)):
                self.graph.column_start[first_byte(self.sides, s) + at] = edges
                bit, lane = (at >> 6) % side.bit_rows, (at >> 6) // side.bit_rows * 64 + (at & 63)
                if bit >= side.bits or lane >= side.lanes:
                    continue
                for edge in range(side.bit_start[bit], side.bit_start[bit + 1]):
                    check = side.bit_checks[edge]
                    self.graph.column_rows[edges] = (
                        byte_of(rows, lane, check) if s else byte_of(rows, check, lane)
                    )
                    edges += 1
        self.graph.column_start[self.graph.columns] = edges
