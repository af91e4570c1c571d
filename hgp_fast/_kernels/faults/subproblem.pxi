# The neighbourhood of a doubtful spot, cut out as a small decoding problem of its own.
# Leans on common/frontier.pxi.
#
# Columns outside keep their values. So does one that is alone on a row of the subproblem, and these
# are peeled off. What is left has the syndrome of the draft's flips within it.

@cython.final
cdef class Subproblem(Scratch):
    cdef Graph graph
    cdef Draft best
    cdef int32_t* costs
    cdef int32_t* origin  # [column]: its number in the whole matrix
    cdef Frontier frontier
    # For each row of the region: how many columns it has, and the XOR of their places.
    cdef int32_t* degrees
    cdef int32_t* sums
    cdef int32_t* lone_rows

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t edges, Frontier frontier):
        self.frontier = frontier
        self.graph.row_start = <int32_t*>self.reserve(rows + 1, 4)
        self.graph.row_columns = <int32_t*>self.reserve(edges + AHEAD, 4)
        self.graph.column_start = <int32_t*>self.reserve(columns + 1, 4)
        self.graph.column_rows = <int32_t*>self.reserve(edges, 4)
        self.costs = <int32_t*>self.reserve(columns, 4)
        self.origin = <int32_t*>self.reserve(columns, 4)
        self.degrees = <int32_t*>self.reserve(rows + 1, 4)
        self.sums = <int32_t*>self.reserve(rows + 1, 4)
        self.lone_rows = <int32_t*>self.reserve(rows + 1, 4)
        self.best = Draft(
            &self.graph, self.costs, <uint8_t*>self.reserve(columns, 1), 1,
            <uint64_t*>self.reserve(words_for(columns), 8), NULL,
        )

    cdef void cut(
        self, Draft* whole, const int32_t* seeds, Py_ssize_t seed_count, Py_ssize_t size,
        Py_ssize_t horizon,
    ) noexcept nogil:
        cdef Py_ssize_t index, column, taken = 0
        self.frontier.start(whole, horizon)
        for index in range(seed_count):
            self.frontier.admit(seeds[index])
            self.degrees[index] = self.sums[index] = 0
        while taken < size:
            column = self.frontier.take(False)
            if column < 0:
                break
            self.add(whole.graph, taken, column)
            taken += 1
        self.close(whole, taken)
        self.frontier.finish()

    cdef void cut_columns(
        self, const Draft* whole, const int32_t* columns, Py_ssize_t count
    ) noexcept nogil:
        """Those that are left keep their order."""
        cdef Py_ssize_t index
        for index in range(count):
            self.add(whole.graph, index, columns[index])
        self.close(whole, count)
        self.frontier.forget_rows()

    cdef void close(self, const Draft* whole, Py_ssize_t taken) noexcept nogil:
        cdef Py_ssize_t index, column
        self.peel(whole.graph, taken)
        self.link(whole.graph, taken)
        memset(self.best.flips, 0, 8 * words_for(self.graph.columns))
        for index in range(self.graph.columns):
            column = self.origin[index]
            self.costs[index] = whole.costs[column]
            self.best.flips[index >> 6] |= has_bit(whole.flips, column) << (index & 63)

    cdef void paste(self, Draft* whole) noexcept nogil:
        cdef Py_ssize_t index
        for index in range(self.graph.columns):
            if has_bit(self.best.flips, index) != has_bit(whole.flips, self.origin[index]):
                flip_column(whole, self.origin[index])

    cdef inline void add(
        self, const Graph* whole, Py_ssize_t place, Py_ssize_t column
    ) noexcept nogil:
        cdef Py_ssize_t edge, row
        cdef int32_t* degrees = self.degrees
        cdef int32_t* sums = self.sums
        self.origin[place] = column
        for edge in range(whole.column_start[column], whole.column_start[column + 1]):
            degrees[self.frontier.size] = sums[self.frontier.size] = 0
            row = self.frontier.admit(whole.column_rows[edge])
            degrees[row] += 1
            sums[row] ^= place

    cdef void peel(self, const Graph* whole, Py_ssize_t taken) noexcept nogil:
        cdef Py_ssize_t row, place, column, edge, count = 0
        for row in range(self.frontier.size):
            self.lone_rows[count] = row
            count += self.degrees[row] == 1
        while count:
            count -= 1
            if self.degrees[self.lone_rows[count]] == 0:
                continue
            place = self.sums[self.lone_rows[count]]
            column, self.origin[place] = self.origin[place], -1
            for edge in range(whole.column_start[column], whole.column_start[column + 1]):
                row = self.frontier.number_of[whole.column_rows[edge]] - 1
                self.degrees[row] -= 1
                self.sums[row] ^= place
                self.lone_rows[count] = row
                count += self.degrees[row] == 1

    cdef void link(self, const Graph* whole, Py_ssize_t taken) noexcept nogil:
        """Number the rows and columns that are left, and list the neighbours of each."""
        cdef Graph* graph = &self.graph
        cdef int32_t* number = self.sums
        cdef int32_t* next_edge = self.degrees
        cdef Py_ssize_t place, column, edge, row, rows = 0, columns = 0, edges = 0
        graph.row_start[0] = graph.column_start[0] = 0
        for row in range(self.frontier.size):
            if self.degrees[row]:
                graph.row_start[rows + 1] = graph.row_start[rows] + self.degrees[row]
                number[row], next_edge[row] = rows, graph.row_start[rows]
                rows += 1
        for place in range(taken):
            column = self.origin[place]
            if column < 0:
                continue
            for edge in range(whole.column_start[column], whole.column_start[column + 1]):
                row = self.frontier.number_of[whole.column_rows[edge]] - 1
                graph.column_rows[edges] = number[row]
                graph.row_columns[next_edge[row]] = columns
                next_edge[row] += 1
                edges += 1
            self.origin[columns] = column
            columns += 1
            graph.column_start[columns] = edges
        memset(graph.row_columns + edges, 0, 4 * AHEAD)
        graph.rows, graph.columns = rows, columns
