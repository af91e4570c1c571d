# Two corrections differ by clusters. Taking the cheaper version of every cluster that has no
# syndrome gives a correction at least as cheap as both. So a rival that mends one place is of use
# even if it spoils another, or leaves it unsolved.
# Leans on graph.pxd and bits.pxi.

cdef struct Verdict:
    bint improved  # some cluster was cheaper in the rival
    bint matched  # the rival was as good as the result, everywhere


cdef struct Member:
    int32_t column, parent
    int64_t change  # of the whole cluster, at its root
    bint open  # likewise: it has a syndrome


@cython.final
cdef class Merger(Scratch):
    cdef Member* members
    cdef int32_t* owner  # for each row, twice (1 + a member on it), plus its parity; or 0

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns):
        self.members = <Member*>self.reserve(columns, sizeof(Member))
        self.owner = <int32_t*>self.allocate(rows, 4)

    cdef Py_ssize_t find_clusters(self, const Draft* draft, const uint64_t* rival) noexcept nogil:
        """Returns the number of members: the columns in which the two differ."""
        cdef const Graph* graph = draft.graph
        cdef Member* members = self.members
        cdef Py_ssize_t index, edge, column, count = 0
        cdef uint64_t word
        for index in range(words_for(graph.columns)):
            word = draft.flips[index] ^ rival[index]
            while word:
                self.join(draft, count, 64 * index + lowest_bit(word))
                word &= word - 1
                count += 1
        for index in range(count):
            column = members[index].column
            for edge in range(graph.column_start[column], graph.column_start[column + 1]):
                if self.owner[graph.column_rows[edge]] & 1:
                    members[self.root_of(index)].open = True
                self.owner[graph.column_rows[edge]] = 0
        return count

    cdef Verdict merge(self, Draft* draft, const uint64_t* rival) noexcept nogil:
        cdef Member* members = self.members
        cdef Verdict verdict = Verdict(False, True)
        cdef Py_ssize_t index
        cdef Member* root
        for index in range(self.find_clusters(draft, rival)):
            root = members + self.root_of(index)
            if root.open or root.change > 0:
                verdict.matched = False
            elif root.change < 0:
                verdict.improved = True
                flip_column(draft, members[index].column)
        return verdict

    cdef inline void join(
        self, const Draft* draft, Py_ssize_t member, Py_ssize_t column
    ) noexcept nogil:
        cdef const Graph* graph = draft.graph
        cdef Py_ssize_t edge, root
        cdef int32_t* owner
        self.members[member] = Member(column, member, cost_to_flip(draft, column), False)
        for edge in range(graph.column_start[column], graph.column_start[column + 1]):
            owner = self.owner + graph.column_rows[edge]
            root = self.root_of((owner[0] >> 1) - 1) if owner[0] else member
            if root != member:
                self.members[root].parent = member
                self.members[member].change += self.members[root].change
            owner[0] = 2 * (member + 1) + 1 - (owner[0] & 1)

    cdef inline Py_ssize_t root_of(self, Py_ssize_t member) noexcept nogil:
        cdef Member* members = self.members
        while members[member].parent != member:
            members[member].parent = members[members[member].parent].parent
            member = members[member].parent
        return member
