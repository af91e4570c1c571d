# What all threads share: the matrix with its priors, and links from another matrix's columns.
# Leans on common/graph.pxd.

cdef enum:
    LARGEST_PRIOR = 6 * TYPICAL_COST
    # BP fetches this many edges ahead, so a Graph's `row_columns` end in as many zeros.
    AHEAD = 64


cdef inline uint8_t prior_of(int32_t cost) noexcept nogil:
    """BP's byte for a true cost."""
    if cost == FORBIDDEN:
        return CERTAIN_COST
    return min((cost + (1 << FINE_BITS >> 1)) >> FINE_BITS, <int32_t>LARGEST_PRIOR)


cdef inline int32_t cost_of(const double* table, double unit, double rate) noexcept nogil:
    if rate == 0:
        return FORBIDDEN
    return <int32_t>min(unit * log_ratio(table, rate) + 0.5, FORBIDDEN / 256.0)


cdef double set_costs(
    int32_t* costs, Py_ssize_t columns, const double* rates, Py_ssize_t count
) noexcept nogil:
    """`rates` has an entry for each column, or one for all. Returns the cost of a nat."""
    cdef const double* table = log_ratios()
    cdef Py_ssize_t column
    cdef double unit = (TYPICAL_COST << FINE_BITS) * typical_scale(rates, count)
    cdef bint uniform = True
    for column in range(count):
        uniform &= rates[column] == rates[0]
    for column in range(columns):
        costs[column] = (
            TYPICAL_COST << FINE_BITS if uniform else cost_of(table, unit, rates[column])
        )
    return unit


@cython.final
cdef class Matrix(Scratch):
    """From a scipy CSR matrix. BP visits the rows in `order`, and numbers them so."""

    cdef Graph graph
    cdef Py_ssize_t edges, max_row_degree
    cdef int32_t* place_of  # for each of the caller's rows
    cdef int32_t* costs
    cdef uint8_t* priors
    cdef uint64_t* effects  # for each column, a word that stands for its observables
    cdef readonly double unit  # the cost of a nat

    def __init__(self, checks, order, const double[::1] rates not None, effects=None):
        cdef Py_ssize_t column
        by_row = checks[order]
        by_column = by_row.tocsc()
        self.graph.rows, self.graph.columns = checks.shape
        self.graph.row_start = <int32_t*>self.copy_of(by_row.indptr, "i4")
        self.graph.row_columns = <int32_t*>self.copy_of(np.pad(by_row.indices, (0, AHEAD)), "i4")
        self.graph.column_start = <int32_t*>self.copy_of(by_column.indptr, "i4")
        self.graph.column_rows = <int32_t*>self.copy_of(by_column.indices, "i4")
        self.edges, self.max_row_degree = checks.nnz, np.diff(by_row.indptr).max(initial=0)
        self.place_of = <int32_t*>self.copy_of(np.argsort(order), "i4")
        if effects is not None:
            self.effects = <uint64_t*>self.copy_of(effects, "u8")
        self.costs = <int32_t*>self.allocate(self.graph.columns, 4)
        self.priors = <uint8_t*>self.allocate(self.graph.columns, 1)
        if self.graph.columns:
            self.unit = set_costs(self.costs, self.graph.columns, &rates[0], rates.shape[0])
        for column in range(self.graph.columns):
            self.priors[column] = prior_of(self.costs[column])

    cdef bint place_events(
        self, const uint8_t[:, ::1] syndromes, Py_ssize_t shot, uint64_t* rows
    ) noexcept nogil:
        """A caller's packed syndrome, in BP's order. False if it is zero."""
        cdef Py_ssize_t index, size = syndromes.shape[1]
        cdef uint64_t word, seen = 0
        memset(rows, 0, 8 * words_for(self.graph.rows))
        for index in range(words_for(8 * size)):
            word = word_of_row(&syndromes[shot, 0], size, index)
            seen |= word
            while word:
                toggle_bit(rows, self.place_of[64 * index + lowest_bit(word)])
                word &= word - 1
        return seen != 0


@cython.final
cdef class Links(Scratch):
    """What the correction of another matrix says about the priors of `matrix`.

    `raised` is a CSR matrix. Its row for each of the other's columns holds what a flip of that
    column adds to the rates here. With no flip, the rates are `quiet`.
    """

    cdef int32_t* start
    cdef int32_t* columns
    cdef double* additions
    cdef double* quiet
    cdef double ceiling, unit
    cdef int32_t* costs
    cdef uint8_t* priors

    def __init__(self, Matrix matrix not None, raised, quiet, double ceiling):
        cdef Py_ssize_t column
        self.start = <int32_t*>self.copy_of(raised.indptr, "i4")
        self.columns = <int32_t*>self.copy_of(raised.indices, "i4")
        self.additions = <double*>self.copy_of(raised.data, "f8")
        self.quiet = <double*>self.copy_of(quiet, "f8")
        self.ceiling, self.unit = ceiling, matrix.unit
        self.costs = <int32_t*>self.allocate(matrix.graph.columns, 4)
        self.priors = <uint8_t*>self.allocate(matrix.graph.columns, 1)
        for column in range(matrix.graph.columns):
            self.costs[column] = cost_of(log_ratios(), self.unit, self.quiet[column])
            self.priors[column] = prior_of(self.costs[column])
