# A batch's way through `bp`, `repair` and `retry`, with one thread's memory.
# Leans on all the other files here.
#
# Each lane of BP holds a shot. When that is solved or has had its rounds, it goes to the later
# stages, and the lane takes the next. A few shots are quicker alone.

# Explained in _faults/settings.py.
cdef struct Settings:
    Effort effort
    Py_ssize_t least_rounds, most_rounds, light_weight, stalled_sixteenths, largest_message, damping
    Py_ssize_t blind_rounds, least_refill
    bint repair


# What makes a shot too hard to finish with its present priors. Explained in _faults/settings.py.
cdef struct Gate:
    Py_ssize_t heavy_weight, heavy_share, least_searched, least_rise


cdef enum:
    READS_PER_ROW = 512  # of the trust, by the repair of one unsatisfied row
    FEW_SHOTS = 4


cdef enum Outcome:
    HALTED, CONVERGED, HARD


@cython.final
cdef class Engine(Scratch):
    cdef Matrix matrix
    cdef Settings settings
    cdef Watch watch
    cdef ShotPriors priors
    cdef Lanes lanes
    cdef Solo solo
    cdef RegionSolver solver
    cdef Retrier retrier
    cdef RivalSearch rivals
    cdef Gate gate
    cdef bint retrying, gated, polishing, measuring
    cdef Draft draft
    cdef uint8_t* plain_trust
    cdef Py_ssize_t shot_in[WIDTH]
    cdef Py_ssize_t rounds_of[WIDTH]
    cdef Py_ssize_t weight_of[WIDTH]
    cdef Py_ssize_t events_of[WIDTH]
    cdef const uint8_t[:, ::1] syndromes
    cdef uint8_t[:, ::1] corrections
    cdef uint8_t[::1] outcomes
    cdef double[::1] gaps
    cdef int64_t bp_runs, bp_rounds, repair_runs, regions

    def __init__(self, Matrix matrix not None, settings, retry_settings):
        cdef Py_ssize_t rows = matrix.graph.rows, columns = matrix.graph.columns
        self.matrix, self.settings, self.watch = matrix, settings, Watch()
        self.priors = ShotPriors(matrix)
        self.draft.graph, self.draft.costs = &matrix.graph, self.priors.costs
        self.draft.flips = <uint64_t*>self.allocate(words_for(columns), 8)
        self.draft.residual = <uint64_t*>self.allocate(words_for(rows), 8)
        if self.settings.most_rounds:
            self.lanes = Lanes(rows, columns, matrix.edges, matrix.max_row_degree)
            self.lanes.graph = &matrix.graph
            memset(self.lanes.beliefs, CERTAIN_COST, WIDTH * columns)
            memset(self.lanes.messages, 0, WIDTH * matrix.edges)
        else:
            self.plain_trust = <uint8_t*>self.reserve(padded(columns), 1)
        if self.settings.repair:
            self.solver = RegionSolver(rows, columns, self.watch)
        if retry_settings is not None:
            self.retrier = Retrier(matrix, retry_settings, self.watch)

    def search_with(self, settings, bint polishing):
        """Prepare for gaps. With `polishing`, that search also improves every correction."""
        if self.rivals is None:
            self.rivals = RivalSearch(self.matrix, settings, self.watch)
        self.polishing = polishing

    def decode_rows(
        self, syndromes, corrections, outcomes, rates=None, links=None, hints=None, levels=None,
        level_costs=None, retry=True, gate=None, const uint8_t[::1] after=None, gaps=None,
        stop=None,
    ):
        """All rows are packed. After an exception the engine must not be used again.

        The priors come from one of: `rates`, a row for all shots or for each; `links` with their
        `hints`; and `levels`, a byte for each shot and column, with their 256 `level_costs`.
        A shot that the `gate` stops, or that comes `after` such an outcome, is left HARD.
        `gaps` needs `search_with` first. It gives up if the list `stop` gets an entry.
        """
        cdef Py_ssize_t shot
        self.syndromes, self.corrections, self.outcomes = syndromes, corrections, outcomes
        self.gaps, self.measuring, self.gated = gaps, gaps is not None, gate is not None
        if self.gated:
            self.gate = gate
        for shot in range(self.outcomes.shape[0]):
            self.outcomes[shot] = HARD if after is not None and after[shot] == HARD else HALTED
        cdef bint alone = self.settings.most_rounds and self.outcomes.shape[0] <= FEW_SHOTS
        if alone:
            self.prepare_solo()
        self.priors.start_batch(rates, links, hints, levels, level_costs)
        self.watch.start(stop)
        self.retrying = retry and self.retrier is not None
        with nogil:
            if alone:
                for shot in range(self.outcomes.shape[0]):
                    self.run_alone(shot)
            elif self.settings.most_rounds:
                self.run_lanes()
            else:
                self.run_without_bp()
        self.priors.end_batch()
        self.syndromes, self.corrections, self.outcomes, self.gaps = None, None, None, None

    def take_counts(self):
        """The counters since the last call."""
        counts = {
            "bp": {"runs": self.bp_runs, "rounds": self.bp_rounds},
            "repair": {"runs": self.repair_runs, "regions": self.regions},
        }
        self.bp_runs = self.bp_rounds = self.repair_runs = self.regions = 0
        cdef Retrier retrier = self.retrier
        if retrier is not None:
            counts["retry"] = {
                "patches": retrier.patches, "legs": retrier.legs,
                "improvements": retrier.improvements,
            }
            retrier.patches = retrier.legs = retrier.improvements = 0
        return counts

    cdef prepare_solo(self):
        if self.solo is None:
            self.solo = Solo(self.matrix)

    cdef int run_lanes(self) except -1 nogil:
        cdef Py_ssize_t lane, shot = 0, shots = self.syndromes.shape[0]
        cdef uint32_t busy = 0, fresh
        cdef bint refilling
        while True:
            fresh = 0
            refilling = shot < shots and popcount(ALL_LANES ^ busy) >= self.settings.least_refill
            if refilling:
                self.lanes.clear_syndromes(~busy)
            while refilling and shot < shots and busy != ALL_LANES:
                if self.needs_work(shot):
                    lane = lowest_bit(~busy)
                    self.load(shot, lane)
                    busy |= bit_of(lane)
                    fresh |= bit_of(lane)
                shot += 1
            if not busy:
                return 0
            if fresh:
                self.believe(fresh)
            self.lanes.send_messages(fresh, self.settings.largest_message, self.settings.damping)
            self.watch.note_work(self.matrix.edges + self.matrix.graph.columns)
            busy ^= self.end_round(busy)

    cdef int64_t end_round(self, uint32_t busy) except -1 nogil:
        """Returns the lanes that it has unloaded."""
        cdef Py_ssize_t lane
        cdef uint32_t due = 0, first = 0, done = 0, passed = 0
        for lane in range(WIDTH):
            self.rounds_of[lane] += 1
            due |= <uint32_t>(self.rounds_of[lane] > self.settings.blind_rounds) << lane
            first |= <uint32_t>(self.rounds_of[lane] == self.settings.blind_rounds + 1) << lane
        due &= busy
        if due:
            self.lanes.look(first)
        for lane in range(WIDTH):
            if due >> lane & 1 and self.is_done(lane, self.lanes.weights[lane]):
                done |= bit_of(lane)
                passed |= <uint32_t>self.passes_gate(lane) << lane
        self.prepare_searches(passed)
        while passed:
            self.unload(lowest_bit(passed))
            passed &= passed - 1
        return done

    cdef void prepare_searches(self, uint32_t lanes) noexcept nogil:
        """Set their trust apart, if the later stages will read enough of it."""
        cdef Py_ssize_t lane, weight = 0
        cdef uint32_t unsolved = 0
        for lane in range(WIDTH if lanes and self.settings.repair else 0):
            if lanes >> lane & 1 and self.lanes.weights[lane]:
                unsolved |= bit_of(lane)
                weight += self.lanes.weights[lane]
        if lanes and (self.measuring or self.polishing):
            self.lanes.set_trust_apart(lanes)
        elif READS_PER_ROW * weight > self.matrix.graph.columns or (
            unsolved and self.priors.has_levels  # Coupled shots are hard, so a retry is likely.
        ):
            self.lanes.set_trust_apart(unsolved)

    cdef inline bint is_done(self, Py_ssize_t lane, Py_ssize_t weight) noexcept nogil:
        """Call after each look. A stalled BP talks itself into a wrong answer, so it stops."""
        cdef Py_ssize_t before = self.weight_of[lane]
        self.weight_of[lane] = weight
        if weight == 0 or self.rounds_of[lane] == self.settings.most_rounds:
            return True
        return self.rounds_of[lane] >= self.settings.least_rounds and (
            weight <= max(self.settings.light_weight, self.events_of[lane] >> 6)
            or 16 * weight > self.settings.stalled_sixteenths * before
        )

    cdef bint needs_work(self, Py_ssize_t shot) noexcept nogil:
        """If so, the draft has its syndrome. If not, its answer is written."""
        if self.outcomes[shot] == HARD:
            self.write(shot, HARD)
        elif self.read_syndrome(shot) or self.measuring:
            return True
        else:
            self.write(shot, CONVERGED)
        return False

    cdef int run_alone(self, Py_ssize_t shot) except -1 nogil:
        """It keeps its counts as lane 0."""
        cdef Py_ssize_t weight, blind = self.settings.blind_rounds
        if not self.needs_work(shot):
            return 0
        self.start_lane(shot, 0)
        self.priors.turn_to(shot)
        self.priors.write_priors(shot, self.solo.beliefs)
        self.solo.start(self.draft.residual)
        while True:
            self.solo.send_messages(self.settings.largest_message, self.settings.damping)
            self.watch.note_work(self.matrix.edges + self.matrix.graph.columns)
            self.rounds_of[0] += 1
            if self.rounds_of[0] > blind:
                weight = self.solo.look(self.rounds_of[0] == blind + 1, &self.draft)
                if self.is_done(0, weight):
                    break
        if self.passes_gate(0):
            suspect_flips(&self.draft)
            self.finish(shot)
        return 0

    cdef int run_without_bp(self) except -1 nogil:
        cdef Py_ssize_t shot, column
        self.draft.trust, self.draft.stride = self.plain_trust, 1
        for shot in range(self.syndromes.shape[0]):
            self.read_syndrome(shot)
            self.priors.turn_to(shot)
            for column in range(self.matrix.graph.columns):
                self.plain_trust[column] = min(
                    NEUTRAL_TRUST + prior_of(self.draft.costs[column]), <int>MOST_TRUSTED
                )
            self.watch.note_work(self.matrix.graph.columns)
            self.finish(shot)
        return 0

    cdef bint read_syndrome(self, Py_ssize_t shot) noexcept nogil:
        """Start the draft afresh. False if there is nothing to correct."""
        memset(self.draft.flips, 0, 8 * words_for(self.matrix.graph.columns))
        return self.matrix.place_events(self.syndromes, shot, self.draft.residual)

    cdef inline void start_lane(self, Py_ssize_t shot, Py_ssize_t lane) noexcept nogil:
        self.shot_in[lane], self.rounds_of[lane] = shot, 0
        self.weight_of[lane] = count_ones(self.draft.residual, words_for(self.matrix.graph.rows))
        self.events_of[lane] = self.weight_of[lane]

    cdef void load(self, Py_ssize_t shot, Py_ssize_t lane) noexcept nogil:
        cdef uint32_t* syndrome = self.lanes.syndrome
        cdef const uint64_t* residual = self.draft.residual
        cdef Py_ssize_t index
        cdef uint64_t word
        self.start_lane(shot, lane)
        for index in range(words_for(self.matrix.graph.rows)):
            word = residual[index]
            while word:
                syndrome[64 * index + lowest_bit(word)] |= bit_of(lane)
                word &= word - 1

    cdef void believe(self, uint32_t lanes) noexcept nogil:
        cdef Py_ssize_t lane, index, column
        if self.priors.has_levels:
            self.priors.write_levels(self.lanes.beliefs, lanes, self.shot_in)
            return
        self.lanes.believe(self.priors.common, lanes)
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            self.priors.turn_to(self.shot_in[lane])
            for index in range(self.priors.changed_count):
                column = self.priors.changed[index]
                self.lanes.beliefs[WIDTH * column + lane] = prior_of(self.priors.costs[column])

    cdef bint passes_gate(self, Py_ssize_t lane) noexcept nogil:
        """Call when BP is done with a lane."""
        self.bp_runs += 1
        self.bp_rounds += self.rounds_of[lane]
        if self.gated and self.weight_of[lane] > (
            self.gate.heavy_weight + (self.gate.heavy_share * self.events_of[lane] >> 8)
        ):
            self.write(self.shot_in[lane], HARD)
            return False
        return True

    cdef int unload(self, Py_ssize_t lane) except -1 nogil:
        # A solved shot needs its costs only where they may forbid a flip, or for a rival.
        if self.lanes.weights[lane] or self.priors.has_rates or self.polishing or self.measuring:
            self.priors.turn_to(self.shot_in[lane])
        self.lanes.read_guess(lane, self.draft.flips)
        self.lanes.hand_over(lane, &self.draft)
        return self.finish(self.shot_in[lane])

    cdef int finish(self, Py_ssize_t shot) except -1 nogil:
        cdef Py_ssize_t index
        cdef int64_t patches
        cdef bint was_hard = False
        cdef bint solved = not count_ones(self.draft.residual, words_for(self.matrix.graph.rows))
        if self.settings.repair and not solved:
            solved = self.solver.solve(&self.draft, self.settings.effort)
            self.repair_runs += 1
            self.regions += self.solver.spot_count
            if self.gated and self.has_hard_spot():
                self.write(shot, HARD)
                return 0
            if solved and self.retrying:
                patches = self.retrier.patches
                for index in range(self.solver.spot_count):
                    self.retrier.retry(&self.draft, self.solver.spots + index, self.solver.seeds)
                was_hard = self.priors.has_levels and self.retrier.patches > patches
        if solved and self.polishing:
            self.rivals.polish(&self.draft)
        self.write(shot, CONVERGED if solved else HALTED)
        if self.measuring:
            self.gaps[shot] = self.rivals.gap(&self.draft, was_hard) if solved else 0
        return 0

    cdef bint has_hard_spot(self) noexcept nogil:
        cdef Py_ssize_t index
        cdef const Spot* spot
        for index in range(self.solver.spot_count):
            spot = self.solver.spots + index
            if spot.searched >= self.gate.least_searched or spot.rise >= self.gate.least_rise:
                return True
        return False

    cdef inline void write(self, Py_ssize_t shot, Outcome outcome) noexcept nogil:
        self.outcomes[shot] = outcome
        if not self.corrections.shape[1]:
            return
        if outcome == HARD:
            memset(&self.corrections[shot, 0], 0, self.corrections.shape[1])
        else:
            memcpy(&self.corrections[shot, 0], self.draft.flips, self.corrections.shape[1])
