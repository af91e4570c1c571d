# The tuned Small-Set-Flip. Every flip has the top score of all small sets, as in the paper.
#
# 1. Sweeps make the flips that nothing can outscore: see sweeps.pxi.
# 2. The rest goes through a queue of upper bounds. Satisfying a check never raises a score, so
#    an entry stays a bound until a check of its own becomes unsatisfied. An entry on top whose
#    true score meets its bound is therefore a best flip.
#
# A set within one sector scores no more than its best qubit. So single qubits are queued by their
# gain, and a generator stands only for its mixed sets, bounded by the weight of its view.
#
# Leans on the other files here, bit_matrix.pxi and common/bucket_queue.pxi.

cdef enum:
    SSF_RUNS, SSF_SCORER_CALLS, SSF_QUEUED_FLIPS
    # From here one shot can take minutes, so Ctrl-C is looked for within it.
    SLOW_DEGREE = 11


@cython.final
cdef class Ssf(Stage):
    """`tables` is a hgp_fast._decoders.product.stages.ssf.ScoreTables."""

    counter_names = ("runs", "scorer_calls", "queued_flips")
    max_degree = MAX_SSF_DEGREE
    max_view = MAX_SSF_VIEW

    cdef Ranks ranks
    cdef const uint16_t* single_ranks  # by gain, from -MAX_SSF_DEGREE
    cdef const uint16_t* mixed_bounds  # [height][width][weight]
    cdef const uint8_t* least_weights  # [height]: lighter views have no mixed set that gains
    cdef Sweeper sweeper
    cdef Py_ssize_t mixed_ceiling, rescan_rank, queue_limit, widths
    cdef Tally tallies[2]
    cdef Queue queue
    cdef Site* raised  # checks that became unsatisfied, whose generators are not yet queued
    cdef Py_ssize_t raised_count
    cdef Site* gaining[2]
    cdef Hit* hits
    cdef bint tallies_dirty
    cdef uint64_t* idle_checks  # those that no small set touches, or NULL
    cdef uint64_t* set_aside

    def __init__(self, Grid grid, tables):
        cdef const Side* sides = self.sides
        cdef Tally* tally
        self.ranks.of_score = <uint16_t*>self.copy_of(tables.of_score, "u2")
        self.ranks.memo = <Memo*>self.allocate(1 << MEMO_BITS, sizeof(Memo))
        self.single_ranks = <uint16_t*>self.copy_of(tables.of_single, "u2") + MAX_SSF_DEGREE
        self.mixed_bounds = <uint16_t*>self.copy_of(tables.mixed_bounds, "u2")
        self.widths = tables.mixed_bounds.shape[1]
        self.least_weights = <uint8_t*>self.copy_of(tables.least_weights, "u1")
        self.sweeper = Sweeper(grid, tables)
        self.mixed_ceiling = tables.mixed_bounds.max()
        self.rescan_rank = tables.rescan_rank
        for s in range(2):
            tally = &self.tallies[s]
            tally.stride = sides[s].bit_rows
            tally.unsatisfied = <uint8_t*>self.allocate(sides[s].lanes, tally.stride)
            tally.majority = <uint8_t*>self.allocate(tally.stride, 1)
            for bit in range(sides[s].bits):
                tally.majority[bit] = degree_of(&sides[s], bit) // 2 + 1
            self.gaining[s] = <Site*>self.allocate(sides[s].bits * sides[s].lanes, sizeof(Site))
        self.hits = <Hit*>self.allocate(
            max(check_words(&sides[0]), sides[0].bits * sides[1].bit_rows // 64), sizeof(Hit)
        )
        self.raised = <Site*>self.allocate(2 * MAX_SSF_VIEW + 1, sizeof(Site))
        self.find_idle_checks()

        # A full queue is rebuilt. Below the limit there is room to reach the next flip: each qubit
        # once, and each generator from two scans and two scorings. Above it, room for one step.
        generators = sides[0].bits * sides[1].bits
        view = sides[0].max_bit_degree * sides[1].max_bit_degree
        one_step = generators + view * (sides[0].max_check_degree + sides[1].max_check_degree)
        self.queue_limit = grid.num_qubits + 4 * generators + 2
        self.queue.nodes = <Entry*>self.allocate(self.queue_limit + one_step + 3, sizeof(Entry))
        self.queue.words = tables.of_score.max() // 64 + 1
        self.queue.heads = <int32_t*>self.allocate(64 * self.queue.words, 4)
        self.queue.occupied = <uint64_t*>self.allocate(self.queue.words, 8)

    cdef int run(self, Shot* shot) except -1 nogil:
        self.counts[SSF_RUNS] += 1
        shot.doubt += shot.priors.any_certain  # it knows no priors, and may flip a known-good qubit
        if self.idle_checks != NULL:
            self.set_aside_idle_checks(shot)
        # From here until the end, only side 0's residual is kept.
        self.sweeper.run(shot, self)
        self.fill_queue(shot)
        self.drain_queue(shot)
        if shot.weight:
            mirror_residual(self.sides, shot, 0)
        else:
            memset(shot.residual[1], 0, 8 * check_words(&self.sides[1]))
        if self.idle_checks != NULL:
            self.toggle_set_aside(shot)
        return 0

    cdef void find_idle_checks(self) except *:
        """A lane that the other side never touches has its qubits in no generator at all."""
        cdef const Side* sides = self.sides
        empty_rows, empty_columns = [
            [sides[s].check_start[c] == sides[s].check_start[c + 1] for c in range(sides[s].checks)]
            for s in range(2)
        ]
        if not any(empty_rows + empty_columns):
            return
        self.idle_checks = <uint64_t*>self.allocate(check_words(&sides[0]), 8)
        self.set_aside = <uint64_t*>self.allocate(check_words(&sides[0]), 8)
        for row in range(sides[0].checks):
            for column in range(sides[0].lanes):
                if empty_rows[row] or empty_columns[column]:
                    self.idle_checks[word_of(sides[0].check_rows, row, column)] |= bit_of(column)

    cdef void set_aside_idle_checks(self, Shot* shot) noexcept nogil:
        cdef Py_ssize_t index
        for index in range(check_words(&self.sides[0])):
            self.set_aside[index] = shot.residual[0][index] & self.idle_checks[index]
        self.toggle_set_aside(shot)

    cdef void toggle_set_aside(self, Shot* shot) noexcept nogil:
        xor_matrix(shot.residual[0], self.set_aside, check_words(&self.sides[0]))
        mirror_residual(self.sides, shot, 0)
        shot.weight = residual_weight(&self.sides[0], shot.residual[0])

    cdef void fill_queue(self, Shot* shot) noexcept nogil:
        """Count the unsatisfied checks of the shot and of each qubit, and queue what may gain."""
        cdef const Side* sides = self.sides
        cdef Py_ssize_t s, index, at = 0, weight = 0
        cdef Py_ssize_t words = list_hits(
            shot.residual[0], sides[0].check_rows, sides[0].planes, self.hits
        )
        cdef Site* ends[2]
        cdef Site site
        clear_queue(&self.queue)
        self.raised_count = 0
        for s in range(2):
            ends[s] = self.gaining[s]
            if self.tallies_dirty:
                memset(self.tallies[s].unsatisfied, 0, sides[s].lanes * self.tallies[s].stride)
        while at < words:
            site = next_site(self.hits, &at)
            ends[0] = tally_check(&sides[0], &self.tallies[0], site.row, site.lane, ends[0])
            ends[1] = tally_check(&sides[1], &self.tallies[1], site.lane, site.row, ends[1])
            weight += 1
        shot.weight = weight
        self.tallies_dirty = True
        for s in range(2):
            for index in range(ends[s] - self.gaining[s]):
                self.queue_qubit(s, self.gaining[s][index].row, self.gaining[s][index].lane)
        # Most shots never need a mixed set, and still fewer need one of the lightest views.
        push(&self.queue, self.mixed_ceiling, SCAN, 1, 0)
        push(&self.queue, self.rescan_rank, SCAN, 0, 0)

    cdef void scan_generators(self, uint8_t margin) noexcept nogil:
        """Queue the generators whose views are at least `margin` above the least weight."""
        cdef const Side* side = &self.sides[0]
        cdef const Tally* tally = &self.tallies[1]
        cdef const uint8_t* least = self.least_weights
        cdef Hit* hits = self.hits
        cdef Py_ssize_t found, at = 0
        cdef Site generator
        if side.bit_degree == 3:
            found = find_heavy_views(side, 3, tally, least, margin, hits)
        elif side.bit_degree == 4:
            found = find_heavy_views(side, 4, tally, least, margin, hits)
        else:
            found = find_heavy_views(side, 0, tally, least, margin, hits)
        while at < found:
            generator = next_site(hits, &at)
            self.queue_generator(generator.row, generator.lane)

    cdef int drain_queue(self, Shot* shot) except -1 nogil:
        cdef Py_ssize_t rank, actual, qubit
        cdef Entry entry
        while shot.weight:
            if self.queue.used > self.queue_limit:
                self.fill_queue(shot)
            rank = top_rank(&self.queue)
            # A qubit above every mixed set often clears the raised check, and saves this work.
            if self.raised_count and (
                rank < self.mixed_ceiling or self.raised_count > MAX_SSF_VIEW
            ):
                self.queue_around_raised(shot)
                continue
            if rank == 0:
                return 0
            entry = pop(&self.queue, rank)
            if entry.kind == GENERATOR:
                self.try_generator(shot, entry.first, entry.second, rank)
            elif entry.kind == SCAN:
                self.scan_generators(entry.first)
            else:
                actual = self.rank_of_qubit(entry.kind, entry.first, entry.second)
                if actual < rank:
                    push(&self.queue, actual, entry.kind, entry.first, entry.second)
                    continue
                if entry.kind:
                    self.flip_single(shot, 1, entry.first, entry.second)
                else:
                    self.flip_single(shot, 0, entry.first, entry.second)
                if self.tracing:
                    qubit = qubit_of(&self.sides[entry.kind], entry.first, entry.second)
                    self.log_flip(&qubit, 1)
        self.tallies_dirty = False
        return 0

    cdef inline Py_ssize_t rank_of_qubit(
        self, Py_ssize_t s, Py_ssize_t bit, Py_ssize_t lane
    ) noexcept nogil:
        cdef Py_ssize_t count = self.tallies[s].unsatisfied[lane * self.tallies[s].stride + bit]
        return self.single_ranks[2 * count - degree_of(&self.sides[s], bit)]

    cdef inline Py_ssize_t bound_of_generator(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        cdef const Side* side = &self.sides[0]
        cdef Py_ssize_t height = degree_of(side, i)
        cdef Py_ssize_t shape = height * self.widths + degree_of(&self.sides[1], j)
        cdef Py_ssize_t weight = view_weight(
            &self.tallies[1], side.bit_checks + side.bit_start[i], height, j
        )
        return self.mixed_bounds[shape * (MAX_SSF_VIEW + 1) + weight]

    cdef inline void queue_qubit(
        self, Py_ssize_t s, Py_ssize_t bit, Py_ssize_t lane
    ) noexcept nogil:
        push(&self.queue, self.rank_of_qubit(s, bit, lane), s, bit, lane)

    cdef inline void queue_generator(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        push(&self.queue, self.bound_of_generator(i, j), GENERATOR, i, j)

    cdef void queue_around_raised(self, const Shot* shot) noexcept nogil:
        cdef const Side* sides = self.sides
        cdef Py_ssize_t edge, i
        self.raised_count -= 1
        cdef Site site = self.raised[self.raised_count]
        if not cell(shot.residual[0], sides[0].check_rows, site.row, site.lane):
            return
        for edge in range(sides[0].check_start[site.row], sides[0].check_start[site.row + 1]):
            i = sides[0].check_bits[edge]
            if sides[0].bit_degree == 3:
                self.queue_heavy(i, 3, site.lane)
            elif sides[0].bit_degree == 4:
                self.queue_heavy(i, 4, site.lane)
            else:
                self.queue_heavy(i, degree_of(&sides[0], i), site.lane)

    cdef inline void queue_heavy(
        self, Py_ssize_t i, Py_ssize_t height, Py_ssize_t column
    ) noexcept nogil:
        """Queue the generators (i, j) on this column of the grid whose views weigh enough."""
        cdef const Side* across = &self.sides[1]
        cdef const int32_t* rows = self.sides[0].bit_checks + self.sides[0].bit_start[i]
        cdef Py_ssize_t edge, j, least = self.least_weights[height]
        for edge in range(across.check_start[column], across.check_start[column + 1]):
            j = across.check_bits[edge]
            if view_weight(&self.tallies[1], rows, height, j) >= least:
                self.queue_generator(i, j)

    cdef int try_generator(
        self, Shot* shot, Py_ssize_t i, Py_ssize_t j, Py_ssize_t rank
    ) except -1 nogil:
        cdef Py_ssize_t bound = self.bound_of_generator(i, j)
        if bound < rank:
            push(&self.queue, bound, GENERATOR, i, j)
            return 0
        # The qubits of side s are the lines of the view, and the others its positions.
        cdef Py_ssize_t s = degree_of(&self.sides[0], i) > degree_of(&self.sides[1], j)
        cdef Py_ssize_t line_bit = j if s else i, position_bit = i if s else j
        cdef const Side* side = &self.sides[s]
        cdef const Side* other = &self.sides[1 - s]
        cdef const int32_t* checks = side.bit_checks + side.bit_start[line_bit]
        cdef const int32_t* lanes = other.bit_checks + other.bit_start[position_bit]
        cdef Py_ssize_t length = degree_of(side, line_bit), count = degree_of(other, position_bit)
        cdef Py_ssize_t line, position, size = 0
        cdef uint32_t lines[MAX_SSF_DEGREE]
        cdef uint32_t mask
        cdef Py_ssize_t qubits[2 * MAX_SSF_DEGREE]
        for line in range(count):
            lines[line] = unsatisfied_checks(
                self.sides, shot.residual[0], s, checks, length, lanes[line]
            )
        self.counts[SSF_SCORER_CALLS] += 1
        if length >= SLOW_DEGREE:
            with gil:
                PyErr_CheckSignals()
        cdef Choice choice = best_choice(&self.ranks, lines, count, length, bound)
        if choice.rank < rank:
            push(&self.queue, choice.rank, GENERATOR, i, j)
            return 0

        cdef Py_ssize_t first_raised = self.raised_count
        mask = choice.lines
        while mask:
            line = lowest_bit(mask)
            mask &= mask - 1
            shot.flips[s][word_of(side.bit_rows, line_bit, lanes[line])] ^= bit_of(lanes[line])
            qubits[size] = qubit_of(side, line_bit, lanes[line])
            size += 1
        for position in range(length):
            mask = choice.lines
            if (choice.positions >> position) & 1:
                mask ^= low_bits(count)
                shot.flips[1 - s][
                    word_of(other.bit_rows, position_bit, checks[position])
                ] ^= bit_of(checks[position])
                qubits[size] = qubit_of(other, position_bit, checks[position])
                size += 1
            while mask:
                self.toggle(shot, s, checks[position], lanes[lowest_bit(mask)])
                mask &= mask - 1
        self.finish_flip(first_raised)
        self.queue_generator(i, j)
        if self.tracing:
            self.log_flip(qubits, size)
        return 0

    cdef inline void flip_single(
        self, Shot* shot, Py_ssize_t s, Py_ssize_t bit, Py_ssize_t lane
    ) noexcept nogil:
        cdef const Side* side = &self.sides[s]
        cdef Py_ssize_t edge, first_raised = self.raised_count
        shot.flips[s][word_of(side.bit_rows, bit, lane)] ^= bit_of(lane)
        for edge in range(side.bit_start[bit], side.bit_start[bit + 1]):
            self.toggle(shot, s, side.bit_checks[edge], lane)
        self.finish_flip(first_raised)

    cdef inline void toggle(
        self, Shot* shot, Py_ssize_t s, Py_ssize_t check, Py_ssize_t lane
    ) noexcept nogil:
        cdef Py_ssize_t row = lane if s else check, column = check if s else lane
        cdef uint64_t* word = shot.residual[0] + word_of(self.sides[0].check_rows, row, column)
        word[0] ^= bit_of(column)
        cdef int unsatisfied = (word[0] >> (column & 63)) & 1
        shot.weight += 2 * unsatisfied - 1
        self.raised[self.raised_count] = Site(row, column)
        self.raised_count += unsatisfied
        add_to_tally(&self.sides[0], &self.tallies[0], row, column, 2 * unsatisfied - 1)
        add_to_tally(&self.sides[1], &self.tallies[1], column, row, 2 * unsatisfied - 1)

    cdef inline void finish_flip(self, Py_ssize_t first_raised) noexcept nogil:
        """Queue the qubits on the checks that the flip has raised."""
        cdef Py_ssize_t index
        cdef Site site
        self.counts[SSF_QUEUED_FLIPS] += 1
        for index in range(first_raised, self.raised_count):
            site = self.raised[index]
            self.queue_gaining(0, site.row, site.lane)
            self.queue_gaining(1, site.lane, site.row)

    cdef inline void queue_gaining(
        self, Py_ssize_t s, Py_ssize_t check, Py_ssize_t lane
    ) noexcept nogil:
        cdef const Side* side = &self.sides[s]
        cdef const Tally* tally = &self.tallies[s]
        cdef const uint8_t* counts = tally.unsatisfied + lane * tally.stride
        cdef Py_ssize_t edge, bit
        for edge in range(side.check_start[check], side.check_start[check + 1]):
            bit = side.check_bits[edge]
            if counts[bit] >= tally.majority[bit]:
                self.queue_qubit(s, bit, lane)
