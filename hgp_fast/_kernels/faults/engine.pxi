# One basis of some shots, through BP, local OSD, the relay and the gap search.
# Leans on bp/, priors.pxi, relay.pxi and gap.pxi.
#
# Each lane of BP holds a shot. When that is solved or has had its rounds, it goes on alone, and the
# lane takes the next. A few shots are quicker one by one.

cdef enum:
    READS_PER_ROW = 512  # of the posterior, by local OSD on one unsatisfied row
    FEW_SHOTS = 4


# Explained in _decoders/faults/constants.csv.
cdef struct DoubtSettings:
    Py_ssize_t least_searched, survey_rounds


# A spot for the ensemble. Its rows follow it in the list.
cdef struct Doubt:
    int32_t seeds, searched


@cython.final
cdef class Engine(Scratch):
    cdef Basis basis
    cdef Py_ssize_t side, first_word  # of its syndrome in a readout
    cdef BpSettings settings
    cdef Effort effort
    cdef bint polishing
    cdef Stage stage
    cdef Watch watch
    cdef Priors priors
    cdef BatchBp bp
    cdef SingleBp single
    cdef LocalOsd osd
    cdef Relay relay
    cdef GapSearch search
    cdef Draft draft
    cdef bint doubting
    cdef DoubtSettings doubt
    cdef Buffer doubts
    cdef Py_ssize_t doubts_size  # in words of 32 bits
    cdef uint64_t* spare_flips
    cdef uint8_t* plain_posterior
    cdef Shot* shot_in[WIDTH]
    cdef Py_ssize_t rounds_of[WIDTH]
    cdef Py_ssize_t weight_of[WIDTH]
    cdef Py_ssize_t events_of[WIDTH]
    cdef int64_t bp_runs, bp_rounds, osd_runs, clusters

    def __init__(self, Tables tables, Py_ssize_t side, ShotRates rates, Watch watch):
        cdef Basis basis = tables.bases[side]
        cdef Py_ssize_t rows = basis.graph.rows, columns = basis.graph.columns
        self.basis, self.side, self.watch = basis, side, watch
        self.first_word, self.polishing = tables.plan.layout.syndromes[side], tables.plan.polished
        self.settings, self.priors = basis.settings["bp"], Priors(tables.bases, side, rates)
        self.draft.graph, self.draft.costs = &basis.graph, self.priors.costs
        self.draft.residual = <uint64_t*>self.allocate(words_for(rows), 8)
        if self.settings.most_rounds:
            self.bp = BatchBp(rows, columns, basis.edges, basis.max_row_degree)
            self.bp.graph = &basis.graph
            memset(self.bp.beliefs, CERTAIN_COST, WIDTH * columns)
            memset(self.bp.messages, 0, WIDTH * basis.edges)
        else:
            self.plain_posterior = <uint8_t*>self.reserve(padded(columns), 1)
        if "osd" in basis.settings:
            self.osd, self.effort = LocalOsd(rows, columns, watch), basis.settings["osd"]
        if "relay" in basis.settings:
            self.relay = Relay(basis, watch)
        if "ensemble" in basis.settings:
            self.doubting, self.doubt, self.doubts = True, basis.settings["doubt"], Buffer()
            self.spare_flips = <uint64_t*>self.reserve(words_for(columns), 8)

    cdef int prepare(self, bint single, bint search) except -1 nogil:
        if single and self.bp is not None and self.single is None:
            with gil:
                self.single = SingleBp(self.basis)
        if (search or self.polishing) and self.search is None:
            with gil:
                self.search = GapSearch(self.basis, self.watch)
        return 0

    def take_counts(self):
        counts = {
            "bp": {"runs": self.bp_runs, "rounds": self.bp_rounds},
            "repair": {"runs": self.osd_runs, "regions": self.clusters},
        }
        self.bp_runs = self.bp_rounds = self.osd_runs = self.clusters = 0
        cdef Relay relay = self.relay
        if relay is not None:
            counts["retry"] = {
                "patches": relay.patches, "legs": relay.legs, "improvements": relay.improvements
            }
            relay.patches = relay.legs = relay.improvements = 0
        return counts

    cdef int run(self, Stage stage, Shot** shots, Py_ssize_t count) except -1 nogil:
        """Gives each an outcome and, unless that is HARD, a correction."""
        cdef Py_ssize_t index
        if not count:
            return 0
        self.stage, self.doubts_size = stage, 0
        for index in range(count):
            shots[index].doubts[self.side] = 0
        self.prepare(count <= FEW_SHOTS, stage.gap)
        self.priors.start(stage)
        if self.bp is not None and count > FEW_SHOTS:
            return self.run_lanes(shots, count)
        for index in range(count):
            if self.bp is None:
                self.run_without_bp(shots[index])
            else:
                self.run_alone(shots[index])
        return 0

    cdef int run_lanes(self, Shot** shots, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t lane, index = 0
        cdef uint32_t busy = 0, fresh
        cdef bint refilling
        while True:
            fresh = 0
            refilling = index < count and popcount(ALL_LANES ^ busy) >= self.settings.least_refill
            if refilling:
                self.bp.clear_syndromes(~busy)
            while refilling and index < count and busy != ALL_LANES:
                lane = lowest_bit(~busy)
                if self.start_lane(shots[index], lane):
                    self.bp.set_syndrome(lane, self.syndrome_of(shots[index]))
                    busy |= bit_of(lane)
                    fresh |= bit_of(lane)
                index += 1
            if not busy:
                return 0
            if fresh:
                self.priors.write_lanes(self.bp, fresh, self.shot_in)
            self.bp.send_messages(fresh, self.settings.largest_message, self.settings.damping)
            self.watch.note_work(self.basis.edges + self.basis.graph.columns)
            busy ^= self.end_round(busy)

    cdef int64_t end_round(self, uint32_t busy) except -1 nogil:
        """Returns the lanes that it has unloaded."""
        cdef Py_ssize_t lane
        cdef uint32_t due = 0, first = 0, done = 0, passed = 0
        cdef uint64_t* corrections[WIDTH]
        for lane in range(WIDTH):
            self.rounds_of[lane] += 1
            due |= <uint32_t>(self.rounds_of[lane] > self.settings.blind_rounds) << lane
            first |= <uint32_t>(self.rounds_of[lane] == self.settings.blind_rounds + 1) << lane
        due &= busy
        if due:
            self.bp.look(first)
        for lane in range(WIDTH):
            if due >> lane & 1 and self.is_done(lane, self.bp.weights[lane]):
                done |= bit_of(lane)
                corrections[lane] = self.shot_in[lane].corrections[self.side]
                passed |= <uint32_t>self.passes_gate(lane) << lane
        self.prepare_searches(passed)
        self.bp.read_guesses(passed, corrections)
        while passed:
            self.unload(lowest_bit(passed))
            passed &= passed - 1
        return done

    cdef void prepare_searches(self, uint32_t lanes) noexcept nogil:
        """Set their posteriors apart, if the later steps will read enough of them."""
        cdef Py_ssize_t lane, weight = 0
        cdef uint32_t unsolved = 0
        for lane in range(WIDTH if lanes and self.osd is not None else 0):
            if lanes >> lane & 1 and self.bp.weights[lane]:
                unsolved |= bit_of(lane)
                weight += self.bp.weights[lane]
        if lanes and (self.stage.gap or self.polishing):
            self.bp.set_apart_lanes(lanes)
        elif READS_PER_ROW * weight > self.basis.graph.columns or (
            unsolved and self.stage.source == CORRELATED  # These are hard, so a relay is likely.
        ):
            self.bp.set_apart_lanes(unsolved)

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

    cdef inline const uint64_t* syndrome_of(self, const Shot* shot) noexcept nogil:
        return shot.readout + self.first_word

    cdef bint start_lane(self, Shot* shot, Py_ssize_t lane) noexcept nogil:
        """False if it needs no work. Then it has its answer."""
        cdef Py_ssize_t events = count_ones(
            self.syndrome_of(shot), words_for(self.basis.graph.rows)
        )
        self.shot_in[lane], self.rounds_of[lane] = shot, 0
        self.events_of[lane] = self.weight_of[lane] = events
        if events or self.stage.gap:
            return True
        memset(shot.corrections[self.side], 0, 8 * words_for(self.basis.graph.columns))
        shot.outcomes[self.side] = CONVERGED
        return False

    cdef int run_alone(self, Shot* shot) except -1 nogil:
        """It keeps its counts as lane 0."""
        cdef Py_ssize_t weight, blind = self.settings.blind_rounds
        if not self.start_lane(shot, 0):
            return 0
        self.draft.flips = shot.corrections[self.side]
        self.priors.turn_to(shot)
        self.priors.write_bytes(shot, self.single.priors)
        self.single.start(self.syndrome_of(shot))
        while True:
            self.single.send_messages(self.settings.largest_message, self.settings.damping)
            self.watch.note_work(self.basis.edges + self.basis.graph.columns)
            self.rounds_of[0] += 1
            if self.rounds_of[0] > blind:
                weight = self.single.look(self.rounds_of[0] == blind + 1, &self.draft)
                if self.is_done(0, weight):
                    break
        if self.passes_gate(0):
            if self.goes_on(weight):
                self.single.hand_over(&self.draft)
                suspect_flips(&self.draft)
            self.finish(shot)
        return 0

    cdef int run_without_bp(self, Shot* shot) except -1 nogil:
        cdef const Graph* graph = self.draft.graph
        cdef Py_ssize_t column
        self.draft.posterior, self.draft.stride = self.plain_posterior, 1
        self.draft.flips = shot.corrections[self.side]
        memset(self.draft.flips, 0, 8 * words_for(graph.columns))
        memcpy(self.draft.residual, self.syndrome_of(shot), 8 * words_for(graph.rows))
        self.priors.turn_to(shot)
        for column in range(graph.columns):
            self.plain_posterior[column] = min(
                EVEN_ODDS + prior_of(self.draft.costs[column]), <int>MOST_CERTAIN
            )
        self.watch.note_work(graph.columns)
        return self.finish(shot)

    cdef bint passes_gate(self, Py_ssize_t lane) noexcept nogil:
        """Call when BP is done with a lane."""
        cdef const Gate* gate = self.stage.gate
        self.bp_runs += 1
        self.bp_rounds += self.rounds_of[lane]
        self.shot_in[lane].outcomes[self.side] = HARD
        return gate == NULL or self.weight_of[lane] <= (
            gate.heavy_weight + (gate.heavy_share * self.events_of[lane] >> 8)
        )

    cdef inline bint goes_on(self, Py_ssize_t weight) noexcept nogil:
        """A solved shot needs costs and posteriors only for a search, or to forbid a flip."""
        return weight or self.priors.may_forbid() or self.polishing or self.stage.gap

    cdef int unload(self, Py_ssize_t lane) except -1 nogil:
        cdef Shot* shot = self.shot_in[lane]
        if not self.goes_on(self.bp.weights[lane]):
            shot.outcomes[self.side] = CONVERGED
            return 0
        self.priors.turn_to(shot)
        self.draft.flips = shot.corrections[self.side]
        self.bp.hand_over(lane, &self.draft)
        return self.finish(shot)

    cdef int finish(self, Shot* shot) except -1 nogil:
        cdef bint was_hard = False
        cdef bint solved = not count_ones(self.draft.residual, words_for(self.basis.graph.rows))
        if self.osd is not None and not solved:
            solved = self.osd.solve(&self.draft, self.effort)
            self.osd_runs += 1
            self.clusters += self.osd.spot_count
            if self.stage.gate != NULL and self.has_hard_spot(self.stage.gate):
                shot.outcomes[self.side] = HARD
                return 0
            if solved and self.stage.relay:
                was_hard = self.retry(shot) and self.stage.source == CORRELATED
        if solved and self.polishing:
            self.search.polish(&self.draft)
        shot.outcomes[self.side] = CONVERGED if solved else HALTED
        if self.stage.gap:
            shot.gaps[self.side] = self.search.gap(&self.draft, was_hard) if solved else 0
        return 0

    cdef int retry(self, Shot* shot) except -1 nogil:
        """1 if the relay ran. What it leaves in doubt is listed for the ensemble."""
        cdef Py_ssize_t index
        cdef int64_t patches = 0 if self.relay is None else self.relay.patches
        cdef const Spot* spot
        cdef int32_t* words
        cdef bint unsettled
        shot.first_doubt[self.side] = self.doubts_size
        for index in range(self.osd.spot_count):
            spot = self.osd.spots + index
            if self.is_deferred(spot):
                continue
            unsettled = self.relay is not None and self.relay.retry(
                &self.draft, spot, self.osd.seeds
            )
            if self.doubting and (unsettled or spot.searched >= self.doubt.least_searched):
                words = <int32_t*>self.doubts.resize(4 * (self.doubts_size + 2 + spot.seeds))
                words += self.doubts_size
                (<Doubt*>words)[0] = Doubt(spot.seeds, spot.searched)
                memcpy(words + 2, self.osd.seeds + spot.first_seed, 4 * spot.seeds)
                self.doubts_size += 2 + spot.seeds
                shot.doubts[self.side] += 1
        return self.relay is not None and self.relay.patches > patches

    cdef int survey(self, Stage stage, Shot* shot, bint solved) except -1 nogil:
        """Give the draft the shot's costs and correction, and fresh posteriors.

        Unless it is `solved`, the correction is BP's guess, completed by local OSD.
        """
        cdef Py_ssize_t step
        self.prepare(True, stage.gap)
        self.priors.start(stage)
        self.priors.turn_to(shot)
        self.priors.write_bytes(shot, self.single.priors)
        self.single.start(self.syndrome_of(shot))
        self.draft.flips = self.spare_flips if solved else shot.corrections[self.side]
        for step in range(self.doubt.survey_rounds):
            self.single.send_messages(self.settings.largest_message, self.settings.damping)
            self.single.look(step == 0, &self.draft)
        self.single.hand_over(&self.draft)
        self.draft.flips = shot.corrections[self.side]
        if solved:
            doubt_flips(&self.draft)
        else:
            suspect_flips(&self.draft)
            solved = self.osd.solve(&self.draft, self.effort)
            shot.outcomes[self.side] = CONVERGED if solved else HALTED
        return self.watch.note_work(self.basis.edges * self.doubt.survey_rounds)

    cdef bint has_hard_spot(self, const Gate* gate) noexcept nogil:
        cdef Py_ssize_t index
        cdef const Spot* spot
        for index in range(self.osd.spot_count):
            spot = self.osd.spots + index
            if spot.searched >= gate.least_searched or spot.rise >= gate.least_rise:
                if not self.is_deferred(spot):
                    return True
        return False

    cdef bint is_deferred(self, const Spot* spot) noexcept nogil:
        cdef Py_ssize_t index
        for index in range(spot.first_seed, spot.first_seed + spot.seeds):
            if not self.basis.deferred[self.osd.seeds[index]]:
                return False
        return True


cdef void doubt_flips(Draft* draft) noexcept nogil:
    cdef Py_ssize_t index
    cdef uint64_t word
    for index in range(words_for(draft.graph.columns)):
        word = draft.flips[index]
        while word:
            draft.posterior[draft.stride * (64 * index + lowest_bit(word))] = 0
            word &= word - 1
