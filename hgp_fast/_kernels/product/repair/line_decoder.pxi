# The lightest word in a coset of a line's classical code.
#
# An information set is a choice of bits that may be set freely; its basis has one codeword for
# each of them. Clear a word on the set, and adding any t of the basis gives a word with t ones
# there. With g disjoint sets, all words lighter than g * (t + 1) are met by depth t, so light
# words are proved lightest almost at once (Brouwer and Zimmermann). Without that proof, or with
# unequal costs, it is ordered statistics decoding: the set is made of the most trusted bits.
# The depth is bounded, and on a small code the bound is never met, so the search is exact.
#
# Leans on common/bits.pxi.

cdef enum:
    MOST_TRUST = 255
    VOTE = TYPICAL_COST // 2


@cython.final
cdef class LineDecoder(Scratch):
    """`tables` is a hgp_fast._decoders.product.stages.repair.LineTables."""

    cdef const Side* side
    cdef Py_ssize_t words, check_words, dimension, sets, distance, max_depth
    cdef const uint64_t* solutions  # [check]: what to flip for it
    cdef const uint64_t* leftovers  # [check]: the checks that this fails to explain
    cdef const uint64_t* bases  # [set][codeword]
    cdef const int32_t* pivots  # [set][codeword]: its bit in the information set
    cdef uint64_t* basis  # on the trusted bits of the present line
    cdef int32_t* free_bits
    cdef int32_t* posterior
    cdef int32_t* order
    cdef uint64_t* stack
    cdef uint8_t* costs  # of each bit; the caller fills these for a weighted search
    cdef uint64_t* best
    cdef Py_ssize_t best_cost

    def __init__(self, Grid grid, Py_ssize_t s, tables):
        self.side = &grid.sides[s]
        self.sets, self.dimension, self.words = tables.bases.shape
        self.check_words = tables.leftovers.shape[1]
        self.distance, self.max_depth = tables.distance_bound, tables.max_depth
        self.solutions = <uint64_t*>self.copy_of(tables.solutions, "u8")
        self.leftovers = <uint64_t*>self.copy_of(tables.leftovers, "u8")
        self.bases = <uint64_t*>self.copy_of(tables.bases, "u8")
        self.pivots = <int32_t*>self.copy_of(tables.pivots, "i4")
        self.basis = <uint64_t*>self.allocate(self.dimension * self.words, 8)
        self.free_bits = <int32_t*>self.allocate(self.dimension, 4)
        self.posterior = <int32_t*>self.allocate(self.side.bits, 4)
        self.order = <int32_t*>self.allocate(self.side.bits, 4)
        self.stack = <uint64_t*>self.allocate((self.dimension + 1) * self.words, 8)
        self.costs = <uint8_t*>self.allocate(self.side.bits, 1)
        self.best = <uint64_t*>self.allocate(self.words, 8)

    cdef inline void explain(self, Py_ssize_t check, uint64_t* word, uint64_t* left) noexcept nogil:
        xor_into(word, self.solutions + check * self.words, self.words)
        xor_into(left, self.leftovers + check * self.check_words, self.check_words)

    cdef inline Py_ssize_t cost_of(self, const uint64_t* word, bint weighted) noexcept nogil:
        if not weighted:
            return TYPICAL_COST * count_ones(word, self.words)
        cdef Py_ssize_t index, total = 0
        cdef uint64_t rest
        for index in range(self.words):
            rest = word[index]
            while rest:
                total += true_cost(self.costs[64 * index + lowest_bit(rest)])
                rest &= rest - 1
        return total

    cdef Py_ssize_t lighten(
        self, uint64_t* word, const uint64_t* flipped, bint weighted
    ) noexcept nogil:
        """Replace `word` by the lightest found in its coset, and return the cost of that.

        `flipped` are bits that an earlier stage suspected.
        """
        memcpy(self.best, word, 8 * self.words)
        self.best_cost = self.cost_of(word, weighted)
        if self.dimension and self.best_cost:
            if weighted or not self.search_disjoint_sets(word):
                self.search_trusted_set(word, flipped, weighted)
            memcpy(word, self.best, 8 * self.words)
        return self.best_cost

    cdef bint search_disjoint_sets(self, const uint64_t* word) noexcept nogil:
        """True if the best word is proved lightest."""
        cdef Py_ssize_t depth, group, proved
        cdef const uint64_t* basis
        for depth in range(self.max_depth + 1):
            for group in range(self.sets):
                proved = max(self.sets * depth + group, self.distance // 2)
                if self.best_cost <= TYPICAL_COST * proved:
                    return True
                basis = self.bases + group * self.dimension * self.words
                self.clear_on(word, basis, self.pivots + group * self.dimension)
                if depth == 0:
                    self.offer(self.stack, False)
                else:
                    self.try_sums(self.stack, basis, 0, depth)
        return self.max_depth == self.dimension

    cdef void clear_on(
        self, const uint64_t* word, const uint64_t* basis, const int32_t* pivots
    ) noexcept nogil:
        """Put the coset's word that is zero on an information set at the foot of the stack."""
        cdef Py_ssize_t index, row, words = self.words
        cdef uint64_t total
        for index in range(words):
            total = word[index]
            for row in range(self.dimension):
                total ^= basis[row * words + index] & (0 - has_bit(word, pivots[row]))
            self.stack[index] = total

    cdef inline void offer(self, const uint64_t* word, bint weighted) noexcept nogil:
        cdef Py_ssize_t cost = self.cost_of(word, weighted)
        if cost < self.best_cost:
            self.best_cost = cost
            memcpy(self.best, word, 8 * self.words)

    cdef void try_sums(
        self, uint64_t* word, const uint64_t* basis, Py_ssize_t first, Py_ssize_t depth
    ) noexcept nogil:
        """Offer `word` plus each sum of exactly `depth` codewords from `first` on."""
        cdef Py_ssize_t row, index, weight, words = self.words
        cdef Py_ssize_t lightest = self.best_cost // TYPICAL_COST
        cdef uint64_t* following = word + words
        for row in range(first, self.dimension - depth + 1):
            if depth == 1:
                weight = popcount(word[0] ^ basis[row * words])
                for index in range(1, words):
                    weight += popcount(word[index] ^ basis[row * words + index])
                if weight >= lightest:
                    continue
                lightest = weight
            for index in range(words):
                following[index] = word[index] ^ basis[row * words + index]
            if depth == 1:
                self.offer(following, False)
            else:
                self.try_sums(following, basis, row + 1, depth - 1)

    cdef void search_trusted_set(
        self, const uint64_t* word, const uint64_t* flipped, bint weighted
    ) noexcept nogil:
        cdef Py_ssize_t depth
        self.order_by_trust(word, flipped, weighted)
        self.eliminate_in_order()
        self.clear_on(word, self.basis, self.free_bits)
        self.offer(self.stack, weighted)
        if weighted:
            self.try_weighted_sums(self.stack, self.dimension, self.max_depth, 0)
        else:
            for depth in range(1, self.max_depth + 1):
                self.try_sums(self.stack, self.basis, 0, depth)

    cdef void order_by_trust(
        self, const uint64_t* word, const uint64_t* flipped, bint weighted
    ) noexcept nogil:
        """Most trusted first: by prior, and by a vote from each check, as in one round of BP."""
        cdef const Side* side = self.side
        cdef Py_ssize_t starts[MOST_TRUST + 2]
        cdef Py_ssize_t bit, check, edge, level
        cdef uint64_t parity
        for bit in range(side.bits):
            self.posterior[bit] = MOST_TRUST // 2 - 2 * VOTE * <int>has_bit(flipped, bit)
            self.posterior[bit] += true_cost(self.costs[bit]) if weighted else 0
        for check in range(side.checks):
            parity = 0
            for edge in range(side.check_start[check], side.check_start[check + 1]):
                parity ^= has_bit(word, side.check_bits[edge])
            for edge in range(side.check_start[check], side.check_start[check + 1]):
                self.posterior[side.check_bits[edge]] += -VOTE if parity else VOTE
        memset(starts, 0, sizeof(starts))
        for bit in range(side.bits):
            self.posterior[bit] = min(max(self.posterior[bit], 0), <int>MOST_TRUST)
            starts[MOST_TRUST - self.posterior[bit] + 1] += 1
        for level in range(MOST_TRUST):
            starts[level + 1] += starts[level]
        for bit in range(side.bits):
            self.order[starts[MOST_TRUST - self.posterior[bit]]] = bit
            starts[MOST_TRUST - self.posterior[bit]] += 1

    cdef void eliminate_in_order(self) noexcept nogil:
        cdef Py_ssize_t bit, index, row, other, found = 0, words = self.words
        cdef uint64_t* basis = self.basis
        memcpy(basis, self.bases, 8 * self.dimension * words)
        for index in range(self.side.bits):
            bit = self.order[index]
            row = found
            while row < self.dimension and not has_bit(basis + row * words, bit):
                row += 1
            if row == self.dimension:
                continue
            if row != found:
                xor_into(basis + found * words, basis + row * words, words)
            for other in range(self.dimension):
                if other != found and has_bit(basis + other * words, bit):
                    xor_into(basis + other * words, basis + found * words, words)
            self.free_bits[found] = bit
            found += 1

    cdef void try_weighted_sums(
        self, uint64_t* word, Py_ssize_t rows, Py_ssize_t depth, Py_ssize_t spent
    ) noexcept nogil:
        """Offer sums of up to `depth` of the first `rows` codewords, least trusted first."""
        cdef Py_ssize_t row, index, cost, words = self.words
        cdef uint64_t* following = word + words
        for row in range(rows - 1, -1, -1):
            cost = spent + true_cost(self.costs[self.free_bits[row]])
            if cost >= self.best_cost:
                continue
            for index in range(words):
                following[index] = word[index] ^ self.basis[row * words + index]
            self.offer(following, True)
            if depth > 1:
                self.try_weighted_sums(following, row, depth - 1, cost)
