# What all threads share: each basis with its priors and its links to the other, and the readout.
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


# Compressed rows, or columns.
cdef inline void add_product(
    Sparse columns, const void* vector, Py_ssize_t size, uint64_t* target
) noexcept nogil:
    """`vector` has `size` bytes."""
    cdef Py_ssize_t index, column, edge
    cdef uint64_t word
    for index in range(words_for(8 * size)):
        word = word_of_row(<const uint8_t*>vector, size, index)
        while word:
            column = 64 * index + lowest_bit(word)
            word &= word - 1
            for edge in range(columns.start[column], columns.start[column + 1]):
                toggle_bit(target, columns.indices[edge])


# The priors of each column before a shot changes some.
cdef struct Standing:
    const double* rates
    const int32_t* costs
    const uint8_t* bytes  # BP's
    double ceiling  # of a rate that is raised


# A fault that a part shares with a part of the other basis.
cdef struct Partner:
    int32_t column
    uint8_t cost  # of that fault, in levels
    uint8_t name, own_name  # by which this part knows the partner, and the partner knows it


# These three are explained in _decoders/faults/constants.csv.
cdef struct BpSettings:
    Py_ssize_t least_rounds, most_rounds, light_weight, stalled_sixteenths, largest_message, damping
    Py_ssize_t blind_rounds, least_refill


cdef struct CorrelationSettings:
    Py_ssize_t largest_message, damping, doubling, lowest_level, first_rounds, second_rounds
    double per_nat, least_nats, plain_share, ceiling


cdef struct Gates:
    Gate informing, quick, correlated


@cython.final
cdef class Basis(Scratch):
    """A check matrix, whose columns are *parts* of faults. BP visits its rows in order.

    `heralds` is [herald, part]: what that adds to its rate. `effects` has a word for each part,
    which stands for its observables. `deferred` marks the rows that a later window decides.
    """

    cdef Graph graph
    cdef Py_ssize_t edges, max_row_degree
    cdef dict settings
    cdef double unit  # the cost of a nat
    cdef Standing plain
    cdef Sparse observables, heralds
    cdef uint64_t* effects
    cdef uint8_t* deferred
    # With a link to another basis:
    cdef CorrelationSettings correlation
    cdef Standing uninformed  # where no partner is flipped
    cdef Sparse links  # [part, part of the other basis]: the chance of that, given this
    cdef Partner* partners  # for each link
    cdef uint8_t* lone_levels  # of each part with no partner
    cdef uint8_t* plain_levels
    cdef uint8_t* herald_levels
    cdef int32_t cost_of_level[256]
    cdef uint8_t prior_of_level[256]

    def __init__(
        self, checks, const double[::1] rates not None, observables, effects, heralds, deferred,
        dict settings, int32_t flat_cost,
    ):
        cdef Py_ssize_t column
        by_column = checks.tocsc()
        self.graph.rows, self.graph.columns = checks.shape
        self.graph.row_start = <int32_t*>self.copy_of(checks.indptr, "i4")
        self.graph.row_columns = <int32_t*>self.copy_of(np.pad(checks.indices, (0, AHEAD)), "i4")
        self.graph.column_start = <int32_t*>self.copy_of(by_column.indptr, "i4")
        self.graph.column_rows = <int32_t*>self.copy_of(by_column.indices, "i4")
        self.edges, self.max_row_degree = checks.nnz, np.diff(checks.indptr).max(initial=0)
        self.settings, self.effects = settings, <uint64_t*>self.copy_of(effects, "u8")
        self.deferred = <uint8_t*>self.copy_of(deferred, "u1")
        self.observables = sparse_copy(self, observables, False)
        self.heralds = sparse_copy(self, heralds, True)
        cdef int32_t* costs = <int32_t*>self.allocate(self.graph.columns, 4)
        if self.graph.columns:
            self.unit = set_costs(costs, self.graph.columns, &rates[0], rates.shape[0])
        for column in range(self.graph.columns if flat_cost else 0):
            costs[column] = flat_cost
        self.plain = self.standing(rates, costs, 0.5)

    def link(self, given, const uint8_t[:, ::1] partners, const double[::1] uninformed, levels):
        """`partners` has three rows: each link's cost, and its place among those of either end."""
        cdef Py_ssize_t index
        cdef int32_t* costs = <int32_t*>self.allocate(self.graph.columns, 4)
        self.correlation = self.settings["correlation"]
        for index in range(self.graph.columns):
            costs[index] = cost_of(log_ratios(), self.unit, uninformed[index])
        self.uninformed = self.standing(uninformed, costs, self.correlation.ceiling)
        self.links = sparse_copy(self, given, True)
        self.partners = <Partner*>self.allocate(given.nnz + AHEAD, sizeof(Partner))
        for index in range(partners.shape[1]):
            self.partners[index] = Partner(
                self.links.indices[index], partners[0, index], name_at(partners[1, index]),
                name_at(partners[2, index]),
            )
        self.lone_levels = <uint8_t*>self.copy_of(levels["lone"], "u1")
        self.plain_levels = <uint8_t*>self.copy_of(levels["plain"], "u1")
        self.herald_levels = <uint8_t*>self.copy_of(levels["heralds"], "u1")
        for index in range(256):
            self.cost_of_level[index] = llrint(self.unit * max(
                (index - <int>EVEN_LEVEL) / self.correlation.per_nat, self.correlation.least_nats
            ))
            self.prior_of_level[index] = prior_of(self.cost_of_level[index])

    cdef Standing standing(self, rates, const int32_t* costs, double ceiling) except *:
        cdef Py_ssize_t column
        cdef uint8_t* priors = <uint8_t*>self.allocate(self.graph.columns, 1)
        for column in range(self.graph.columns):
            priors[column] = prior_of(costs[column])
        return Standing(<double*>self.copy_of(rates, "f8"), costs, priors, ceiling)


# Where each piece of a shot's readout starts, in words. Its flips of the observables come first.
cdef struct ReadoutOffsets:
    Py_ssize_t parities, heralds
    Py_ssize_t syndromes[2]
    Py_ssize_t words


cdef struct Plan:
    ReadoutOffsets layout
    Gates gates
    Py_ssize_t wanted  # the bases that decide observables, as bits
    bint linked  # each basis informs the other
    bint one_matrix  # Both bases are the same. The second only informs the first.
    bint commits_both  # as a window does for the next, though only one basis may be wanted
    bint polished  # no correction is taken on BP's word
    double unseen_gap  # the cost of the likeliest fault that fires no detector
    Py_ssize_t block  # shots that go through each stage together
    Py_ssize_t event_bytes, flip_bytes, correction_bytes, first_correction_byte


@cython.final
cdef class Tables(Scratch):
    """A shot's readout is the packed row `start`, plus `readout` times its events."""

    cdef list bases
    cdef Plan plan
    cdef Sparse readout
    cdef uint64_t* start
    # A shot that fires all of these bits of its readout, for some fragile part, is decoded whole.
    cdef Sparse fragile
    cdef Py_ssize_t fragile_count

    def __init__(self, list bases, readout, start, dict settings):
        self.bases, self.plan = bases, settings
        self.readout = sparse_copy(self, readout, False)
        self.start = <uint64_t*>self.copy_of(start, "u1")
        self.fragile = sparse_copy(self, settings["fragile"], False)
        self.fragile_count = settings["fragile"].shape[1]
