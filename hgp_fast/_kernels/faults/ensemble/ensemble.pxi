# The `review` stage: an adaptive ensemble on each spot that the other stages left in doubt.
# Leans on draws.pxi and joint_merger.pxi.
#
# The spot's neighbourhood is cut out of both bases. WIDTH draws of correlated BP run on it side by
# side, and each answer is merged into the best. That stops when enough of them agree with it. If
# they do not, the subproblem is cut again, larger and with longer legs, until the spot has spent
# its budget. It is then *undecided*.

cdef enum:
    # For the budget, a leg's local OSD counts as so many rounds, and a cut as no fewer columns.
    REPAIR_ROUNDS = 8
    LEAST_COLUMNS = 1000
    MATCH = 16  # what a draw adds to `agreed` if it matches the best


@cython.final
cdef class Ensemble(Scratch):
    """For the doubts of one basis. `other` is the basis that is linked to it, or None."""

    cdef EnsembleSettings settings
    cdef Draws own, other
    cdef JointMerger merger
    cdef ShotRates rates
    cdef Watch watch
    cdef int32_t* other_seeds
    cdef uint64_t* listed_rows
    cdef uint64_t* covered  # rows of the spots that are settled
    cdef Py_ssize_t agreed, needed, least_weight, hopeless_weight
    cdef int64_t budget  # what the spot has left
    cdef int64_t spots, legs, improvements, undecided

    def __init__(self, Engine engine, Engine other, ShotRates rates, Watch watch):
        self.settings, self.rates, self.watch = engine.basis.settings["ensemble"], rates, watch
        if not any([engine.basis.effects[part] for part in range(engine.basis.graph.columns)]):
            self.settings.distant_share = 0
        self.own = Draws(engine, other is not None, watch)
        self.own.use(&self.settings)
        self.covered = <uint64_t*>self.allocate(words_for(engine.basis.graph.rows), 8)
        if other is not None:
            self.other = Draws(other, True, watch)
            self.other.use(&self.settings)
            self.other_seeds = <int32_t*>self.reserve(other.basis.graph.rows, 4)
            self.listed_rows = <uint64_t*>self.allocate(words_for(other.basis.graph.rows), 8)
        self.merger = JointMerger(self.own, self.other)

    def take_counts(self):
        counts = {
            "spots": self.spots, "legs": self.legs, "improvements": self.improvements,
            "undecided": self.undecided,
        }
        self.spots = self.legs = self.improvements = self.undecided = 0
        return counts

    cdef int review(self, Stage stage, Shot* shot, bint both_wanted) except -1 nogil:
        cdef Py_ssize_t _index, side = self.own.engine.side, undecided = 0
        cdef const int32_t* words = <int32_t*>self.own.engine.doubts.data + shot.first_doubt[side]
        cdef Py_ssize_t columns = self.own.basis.graph.columns
        cdef const Doubt* doubt
        cdef int64_t before = self.improvements
        cdef double gap = INFINITY
        cdef Stage informed = Stage(stage.batch, INFORMED, NULL, False, stage.gap)
        if self.other is not None:
            self.rates.turn_to(shot)
            self.own.turn_to(self.rates)
            self.other.turn_to(self.rates)
            if self.rates.one_matrix:
                memcpy(shot.corrections[1], shot.corrections[0], 8 * words_for(columns))
            self.other.engine.survey(informed, shot, both_wanted or self.rates.one_matrix)
        self.own.engine.survey(stage, shot, True)
        memset(self.covered, 0, 8 * words_for(self.own.basis.graph.rows))
        for _index in range(shot.doubts[side]):
            doubt = <const Doubt*>words
            if not self.is_covered(words + 2, doubt.seeds):
                undecided += not self.settle(words + 2, doubt)
                gap = min(gap, self.merger.gap())
                if undecided == self.settings.most_undecided:
                    break
            words += 2 + doubt.seeds
        shot.reviewed = True
        if undecided and stage.batch.undecided != NULL:
            stage.batch.undecided[shot.number] = True
        if stage.gap:
            if self.improvements > before:
                self.own.engine.survey(stage if self.other is None else informed, shot, True)
                shot.gaps[side] = self.own.engine.search.gap(&self.own.engine.draft, False)
            shot.gaps[side] = 0 if undecided else min(shot.gaps[side], gap)
        return 0

    cdef bint is_covered(self, const int32_t* rows, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t index
        for index in range(count):
            if not has_bit(self.covered, rows[index]):
                return False
        return True

    cdef void cover(self) noexcept nogil:
        """The rows of the nearer half of the subproblem."""
        cdef const Graph* graph = &self.own.basis.graph
        cdef Py_ssize_t column, part, edge
        for column in range(self.own.parts.count >> 1):
            part = self.own.local.origin[column]
            for edge in range(graph.column_start[part], graph.column_start[part + 1]):
                self.covered[graph.column_rows[edge] >> 6] |= bit_of(graph.column_rows[edge])

    cdef int settle(self, const int32_t* seeds, const Doubt* doubt) except -1 nogil:
        """1 if the draws came to agree. A larger budget only goes on where a smaller one stops."""
        cdef const EnsembleSettings* settings = &self.settings
        cdef Py_ssize_t _turn, leg = 0
        cdef Py_ssize_t size = settings.base_columns + settings.per_searched * doubt.searched
        cdef Py_ssize_t most = min(max(size, settings.most_columns), 2 * settings.most_columns)
        cdef Py_ssize_t rounds = max(size // settings.columns_per_round, settings.least_rounds)
        self.merger.start()
        self.agreed, self.needed, self.budget = 0, settings.agreements, settings.budget
        self.spots += 1
        while not self.is_over():
            size = min(size, most + leg * settings.growth, self.own.basis.graph.columns << 2)
            rounds = min(rounds, settings.most_rounds)
            self.cut(seeds, doubt.seeds, size)
            self.start_draws()
            for _turn in range(settings.legs):
                self.run_leg(leg, rounds)
                self.budget -= self.cost_of_a_leg(rounds)
                leg += 1
                if self.is_over():
                    break
            self.own.local.paste(&self.own.engine.draft)
            if self.other is not None:
                self.other.local.paste(&self.other.engine.draft)
            size, rounds = 2 * size, 2 * rounds
        self.cover()
        self.undecided += not self.is_decided()
        return self.is_decided()

    cdef inline bint is_decided(self) noexcept nogil:
        return self.agreed >= MATCH * self.needed

    cdef inline bint is_over(self) noexcept nogil:
        return self.is_decided() or self.budget <= 0

    cdef void start_draws(self) noexcept nogil:
        cdef Py_ssize_t row, fired = 0
        self.own.start()
        if self.other is not None:
            self.other.start()
        for row in range(self.own.local.graph.rows):
            fired += self.own.bp.syndrome[row] & 1
        self.least_weight = self.own.local.graph.rows
        self.hopeless_weight = max(
            self.settings.hopeless_weight, fired * self.settings.hopeless_share >> 8
        )

    cdef int64_t cost_of_a_leg(self, Py_ssize_t rounds) noexcept nogil:
        """It counts for more if no draw has come near a solution, as far above threshold."""
        cdef int64_t work = max(self.own.parts.count, <int>LEAST_COLUMNS) * (rounds + REPAIR_ROUNDS)
        if self.least_weight > self.hopeless_weight:
            return work * self.settings.hopeless_cost
        return work

    cdef void cut(self, const int32_t* seeds, Py_ssize_t count, Py_ssize_t size) noexcept nogil:
        self.own.cut(seeds, count, size)
        if self.other is not None:
            self.other.cut(
                self.other_seeds, self.list_other_seeds(), size * self.settings.other_share >> 4
            )
            self.own.link_to(self.other, self.rates)
            self.other.link_to(self.own, self.rates)

    cdef Py_ssize_t list_other_seeds(self) noexcept nogil:
        """The rows of the flipped parts that have a partner in the subproblem."""
        cdef Sparse links = self.other.basis.links
        cdef const Graph* graph = &self.other.basis.graph
        cdef Py_ssize_t index, link, part, edge, row, count = 0
        cdef uint64_t word
        for index in range(words_for(graph.columns)):
            word = self.other.engine.draft.flips[index]
            while word:
                part = 64 * index + lowest_bit(word)
                word &= word - 1
                for link in range(links.start[part], links.start[part + 1]):
                    if self.own.place_of[links.indices[link]]:
                        break
                else:
                    continue
                for edge in range(graph.column_start[part], graph.column_start[part + 1]):
                    row = graph.column_rows[edge]
                    if not has_bit(self.listed_rows, row):
                        toggle_bit(self.listed_rows, row)
                        self.other_seeds[count] = row
                        count += 1
        for row in range(count):
            toggle_bit(self.listed_rows, self.other_seeds[row])
        return count

    cdef int run_leg(self, uint64_t leg, Py_ssize_t rounds) except -1 nogil:
        cdef Py_ssize_t step, lane, _turn, every = self.settings.exchange_every
        cdef uint32_t offered = 0, solved, first
        self.legs += 1
        for step in range(rounds):
            first = 0 if step else ALL_LANES
            if self.other is not None and step % every == 0:
                self.other.answer_rows(leg, step == 0)
                self.other.bp.look(first)
                self.other.speak_to(self.own)
            self.own.answer_rows(leg, step == 0)
            solved = self.own.bp.look(first) & ~offered
            if self.other is not None and (step + 1) % every == 0:
                self.own.speak_to(self.other)
            self.watch.note_work(self.own.local.graph.row_start[self.own.local.graph.rows])
            self.least_weight = min(
                self.least_weight, self.own.bp.weights[self.own.bp.lightest(ALL_LANES)]
            )
            while solved:
                lane = lowest_bit(solved)
                solved &= solved - 1
                if self.other is None or self.other.bp.weights[lane] <= self.settings.light_weight:
                    offered |= bit_of(lane)
                    self.offer(lane)
            if offered == ALL_LANES or self.is_decided():
                return 0
        for _turn in range(self.settings.repairs):
            if offered == ALL_LANES or self.is_decided():
                break
            lane = self.own.bp.lightest(~offered)
            if self.own.bp.weights[lane] > self.hopeless_weight:
                break
            offered |= bit_of(lane)
            self.offer(lane)
        return 0

    cdef int offer(self, Py_ssize_t lane) except -1 nogil:
        """A draw matches if it is close and has the same observables, or if it ties."""
        cdef uint64_t effect = self.merger.effect
        cdef int64_t cost = self.merger.cost
        cdef double close = self.settings.agreeing_nats * self.own.rough_unit
        cdef double tied = self.settings.tied_nats * self.own.rough_unit
        self.own.complete(lane)
        if self.other is not None:
            self.other.complete(lane)
        self.merger.merge()
        self.improvements += self.merger.improved
        if self.merger.improved and cost - self.merger.cost > (
            tied if self.merger.effect != effect else close
        ):
            self.agreed = 0
            if cost - self.merger.cost > close:
                self.needed = self.settings.upset_agreements
        elif self.merger.is_open:
            pass
        elif self.merger.excess <= (tied if self.merger.differs_by else close):
            self.agreed += MATCH
        elif not self.merger.differs_by:
            self.agreed += self.settings.distant_share
        return 0
