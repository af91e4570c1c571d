# Relay-BP, the `retry` stage: decode the neighbourhood of each doubtful spot again, in every lane
# at once.
# Leans on bp/batch.pxi, subproblem.pxi, common/local_osd.pxi and common/merger.pxi.
#
# In each round a lane mixes every column's belief into its prior, with a strength drawn for that
# lane, column and leg (Relay-BP, arXiv:2506.01779). Each guess is merged into the best so far, and
# the most nearly solved are repaired first. If too few agree, the subproblem is cut again, larger.

# Explained in _decoders/faults/constants.csv.
cdef struct RelaySettings:
    Effort effort
    Py_ssize_t least_searched, least_rise, patch_base, patch_per_searched, patch_horizon, patches
    Py_ssize_t legs, rounds, repairs, agreements, calm, largest_message, damping
    Py_ssize_t least_strength, most_strength


@cython.final
cdef class Relay(Scratch):
    cdef RelaySettings settings
    cdef Watch watch
    cdef Subproblem local
    cdef BatchBp bp
    cdef LocalOsd osd
    cdef Merger merger
    cdef Draft trial
    cdef uint8_t* priors  # [column]
    cdef uint8_t* mixed_in  # [column][lane]: what memory has added to the belief
    cdef int32_t* strength_at  # [column]: where its lanes' strengths start
    cdef const uint8_t* strengths
    cdef Py_ssize_t agreed
    cdef int64_t patches, legs, improvements

    def __init__(self, Basis basis, Watch watch):
        cdef Py_ssize_t rows = basis.graph.rows, columns = basis.graph.columns
        self.settings, self.watch = basis.settings["relay"], watch
        self.osd, self.merger = LocalOsd(rows, columns, watch), Merger(rows, columns)
        self.local = Subproblem(rows, columns, basis.edges, self.osd.frontier)
        self.bp = BatchBp(rows, columns, basis.edges, basis.max_row_degree)
        self.bp.graph = self.trial.graph = &self.local.graph
        self.trial.costs = self.local.costs
        self.trial.flips = <uint64_t*>self.allocate(words_for(columns), 8)
        self.trial.residual = <uint64_t*>self.allocate(words_for(rows), 8)
        self.priors = <uint8_t*>self.reserve(columns, 1)
        self.mixed_in = <uint8_t*>self.reserve(columns, WIDTH)
        self.strength_at = <int32_t*>self.reserve(columns, 4)
        self.strengths = draw_strengths(
            self, self.settings.least_strength, self.settings.most_strength
        )

    cdef int retry(self, Draft* draft, const Spot* spot, const int32_t* seeds) except -1 nogil:
        """1 if the first subproblem has left a doubt."""
        cdef const RelaySettings* settings = &self.settings
        cdef Py_ssize_t turn, before, calm = 0, unsettled = 0
        cdef Py_ssize_t size = settings.patch_base + settings.patch_per_searched * spot.searched
        if spot.searched < settings.least_searched and spot.rise < settings.least_rise:
            return 0
        for turn in range(settings.patches):
            self.patches += 1
            self.local.cut(draft, seeds + spot.first_seed, spot.seeds, size, settings.patch_horizon)
            before = self.improvements
            self.relay(turn)
            self.local.paste(draft)
            calm = calm + 1 if before == self.improvements else 0
            if self.agreed >= (1 if calm else settings.agreements) or calm >= settings.calm:
                break
            size, unsettled = min(2 * size, draft.graph.columns), 1
        return unsettled

    cdef int relay(self, Py_ssize_t turn) except -1 nogil:
        cdef Py_ssize_t leg
        self.agreed = 0
        self.prepare()
        for leg in range(self.settings.legs):
            self.legs += 1
            self.repair_best(~self.run_leg(turn * self.settings.legs + leg))
            if self.agreed >= self.settings.agreements:
                break
        return 0

    cdef void prepare(self) noexcept nogil:
        cdef const Graph* graph = &self.local.graph
        cdef Py_ssize_t column, part
        cdef uint8_t belief
        self.bp.start_on(self.local.best.flips)
        for column in range(graph.columns):
            self.priors[column] = belief = prior_of(self.local.costs[column])
            for part in range(PARTS):
                v_store(self.bp.beliefs + WIDTH * column + LANES * part, v_set(belief))

    cdef int64_t run_leg(self, uint64_t leg) except -1 nogil:
        """Returns the lanes that found a solution on the way."""
        cdef const Graph* graph = &self.local.graph
        cdef Py_ssize_t column, step
        cdef uint32_t solved = 0, newly, fresh
        for column in range(graph.columns):
            self.strength_at[column] = strength_place(leg, column)
        for step in range(self.settings.rounds):
            self.remember_all(step == 0)
            fresh = ALL_LANES if step == 0 else 0
            self.bp.send_messages(fresh, self.settings.largest_message, self.settings.damping)
            newly = ~solved & self.bp.look(fresh)
            self.watch.note_work(graph.row_start[graph.rows])
            solved |= newly
            while newly:
                self.bp.read_guess(lowest_bit(newly), self.trial.flips)
                self.offer()
                newly &= newly - 1
            if solved == ALL_LANES or self.agreed >= self.settings.agreements:
                break
        return solved

    cdef void remember_all(self, bint opening) noexcept nogil:
        cdef uint8_t* beliefs = self.bp.beliefs
        cdef uint8_t* mixed_in = self.mixed_in
        cdef const uint8_t* priors = self.priors
        cdef const uint8_t* strengths = self.strengths
        cdef const int32_t* strength_at = self.strength_at
        cdef Py_ssize_t column, part, at
        for column in range(self.local.graph.columns):
            for part in range(PARTS):
                at = WIDTH * column + LANES * part
                remember(
                    beliefs + at, mixed_in + at, v_set(priors[column]),
                    v_load(strengths + strength_at[column] + LANES * part), opening,
                )

    cdef int repair_best(self, uint32_t lanes) except -1 nogil:
        """Repair those of `lanes` that leave the fewest rows unsatisfied."""
        cdef Py_ssize_t best, _turn
        for _turn in range(self.settings.repairs):
            if not lanes or self.agreed >= self.settings.agreements:
                break
            best = self.bp.lightest(lanes)
            lanes ^= bit_of(best)
            self.bp.read_guess(best, self.trial.flips)
            self.bp.set_apart_lanes(bit_of(best))
            self.bp.hand_over(best, &self.trial)
            self.osd.solve(&self.trial, self.settings.effort)
            self.offer()
        return 0

    cdef inline void offer(self) noexcept nogil:
        cdef Verdict verdict = self.merger.merge(&self.local.best, self.trial.flips)
        self.improvements += verdict.improved
        self.agreed = (0 if verdict.improved else self.agreed) + verdict.matched
