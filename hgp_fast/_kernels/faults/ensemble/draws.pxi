# One basis of the ensemble's subproblem, with a *draw* in each lane: BP with its own noise on the
# priors, and its own memory strengths as in Relay-BP.
# Leans on messages.pxi, ../subproblem.pxi and ../engine.pxi.

# Explained in _decoders/faults/constants.csv.
cdef struct EnsembleSettings:
    Effort osd
    Py_ssize_t base_columns, per_searched, most_columns, growth, horizon, other_share
    Py_ssize_t legs, least_rounds, most_rounds, columns_per_round, exchange_every
    Py_ssize_t repairs, agreements, upset_agreements
    Py_ssize_t light_weight, least_strength, most_strength, largest_message
    Py_ssize_t hopeless_weight, hopeless_share, hopeless_cost, most_undecided
    Py_ssize_t bold_lanes, least_bold_strength, most_bold_strength, distant_share
    int64_t budget
    double jitter, least_offer_nats, agreeing_nats, tied_nats, typical_nats


@cython.final
cdef class Draws(Scratch):
    cdef Engine engine
    cdef Basis basis
    cdef const EnsembleSettings* settings
    cdef bint linked
    cdef double unit, rough_unit  # of a nat, in `local.costs`
    cdef Subproblem local  # Its costs are those of each part with no partner.
    cdef BatchBp bp
    cdef LocalOsd osd
    cdef Merger merger
    cdef Draft trial
    cdef int32_t* trial_costs
    cdef int32_t* place_of  # [part]: 1 + its column in the subproblem, or 0
    cdef uint8_t* mixed_in  # [column][lane]: what memory has added to the belief
    cdef int32_t* random_at  # [column]: where its lanes' strengths and noise start
    cdef const uint8_t* strengths
    cdef const uint8_t* bold_strengths
    cdef uint8_t* noise
    cdef Parts parts
    # With two linked bases: the links within the subproblem, and the levels of the whole shot.
    cdef int32_t* link_start
    cdef Partner* partners
    cdef uint8_t* lone_levels
    cdef uint8_t* shot_lone
    cdef uint8_t* shot_plain
    cdef uint8_t* shot_link_costs

    def __init__(self, Engine engine, bint linked, Watch watch):
        cdef Basis basis = engine.basis
        cdef Py_ssize_t rows = basis.graph.rows, columns = basis.graph.columns
        self.engine, self.basis, self.linked = engine, basis, linked
        self.osd, self.merger = LocalOsd(rows, columns, watch), Merger(rows, columns)
        self.local = Subproblem(rows, columns, basis.edges, self.osd.frontier)
        self.bp = BatchBp(rows, columns, basis.edges, basis.max_row_degree)
        self.bp.graph = self.trial.graph = &self.local.graph
        self.trial.costs = self.local.costs
        self.trial.flips = <uint64_t*>self.allocate(words_for(columns), 8)
        self.trial.residual = <uint64_t*>self.allocate(words_for(rows), 8)
        self.place_of = <int32_t*>self.allocate(columns, 4)
        self.mixed_in = <uint8_t*>self.reserve(columns, WIDTH)
        self.random_at = <int32_t*>self.reserve(columns, 4)
        self.parts, self.unit = new_parts(self, columns, self.bp.beliefs, False), basis.unit
        self.parts.count = 0
        if linked:
            self.unit = basis.correlation.per_nat * (1 << FINE_BITS)
            self.trial.costs = self.trial_costs = <int32_t*>self.reserve(columns, 4)
            self.link_start = <int32_t*>self.reserve(columns + 1, 4)
            self.partners = <Partner*>self.reserve(
                basis.links.start[columns] + AHEAD, sizeof(Partner)
            )
            self.lone_levels = <uint8_t*>self.reserve(columns, 1)
            self.shot_lone = <uint8_t*>self.reserve(columns, 1)
            self.shot_plain = <uint8_t*>self.reserve(columns, 1)
            self.shot_link_costs = <uint8_t*>self.reserve(basis.links.start[columns], 1)

    cdef use(self, const EnsembleSettings* settings):
        cdef Py_ssize_t index, size = (1 << STRENGTH_BITS) + 64
        cdef uint64_t word
        # The costs of one basis are scaled to the typical fault, perhaps anew for each shot.
        self.rough_unit = (
            self.unit if self.linked else (TYPICAL_COST << FINE_BITS) / settings.typical_nats
        )
        # The difference of two random bytes has a standard deviation of 104.5.
        cdef double step = self.rough_unit / (1 << FINE_BITS) / (4 if self.linked else 2)
        step *= settings.jitter / 104.5
        self.settings = settings
        self.strengths = draw_strengths(self, settings.least_strength, settings.most_strength)
        self.bold_strengths = draw_strengths(
            self, settings.least_bold_strength, settings.most_bold_strength
        )
        self.noise = <uint8_t*>self.reserve(size, 1)
        for index in range(size):
            word = mix(size + index)
            self.noise[index] = llrint(step * (<int>(word & 255) - <int>(word >> 56)))

    cdef void turn_to(self, ShotRates rates) noexcept nogil:
        cdef Py_ssize_t columns = self.basis.graph.columns
        memcpy(self.shot_lone, self.basis.lone_levels, columns)
        memcpy(self.shot_plain, self.basis.plain_levels, columns)
        rates.write_levels(
            self.basis, self.engine.side, self.shot_lone, self.shot_plain, self.shot_link_costs, 1
        )

    cdef void cut(self, const int32_t* seeds, Py_ssize_t count, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t column
        for column in range(self.local.graph.columns):
            self.place_of[self.local.origin[column]] = 0
        self.local.cut(&self.engine.draft, seeds, count, size, self.settings.horizon)
        self.parts.count = self.local.graph.columns
        for column in range(self.parts.count):
            self.place_of[self.local.origin[column]] = column + 1

    cdef void link_to(self, Draws other, ShotRates rates) noexcept nogil:
        """List each part's partners in the other subproblem. The rest keep their values."""
        cdef const int32_t* start = self.basis.links.start
        cdef const int32_t* place_of = other.place_of
        cdef const Partner* every = self.basis.partners
        cdef Partner* partners = self.partners
        cdef Py_ssize_t column, part, link, place, count = 0
        cdef bint changed
        for column in range(self.parts.count):
            part, self.link_start[column] = self.local.origin[column], count
            prefetch(every + start[self.local.origin[min(column + 4, self.parts.count - 1)]])
            self.lone_levels[column] = self.shot_lone[part]
            changed = rates.is_changed(self.engine.side, part)
            for link in range(start[part], start[part + 1]):
                place = place_of[every[link].column]
                partners[count] = every[link]
                partners[count].column = place - 1
                if changed:
                    partners[count].cost = self.shot_link_costs[link]
                count += place > 0
        self.link_start[self.parts.count] = count
        self.follow_flips_outside(other, rates)
        for column in range(self.parts.count):
            self.local.costs[column] = (
                max(self.lone_levels[column] - <int>EVEN_LEVEL, 0) << FINE_BITS
            )

    cdef void follow_flips_outside(self, Draws other, ShotRates rates) noexcept nogil:
        """A part is cheap if a partner outside the other subproblem is flipped."""
        cdef const int32_t* start = other.basis.links.start
        cdef Py_ssize_t index, part, link, column, cost
        cdef uint64_t word
        cdef bint changed
        for index in range(words_for(other.basis.graph.columns)):
            word = other.engine.draft.flips[index]
            while word:
                part = 64 * index + lowest_bit(word)
                word &= word - 1
                changed = rates.is_changed(other.engine.side, part)
                for link in range(start[part], start[part + (not other.place_of[part])]):
                    column = self.place_of[other.basis.partners[link].column] - 1
                    if column < 0:
                        continue
                    cost = (
                        other.shot_link_costs[link] if changed else other.basis.partners[link].cost
                    )
                    self.lone_levels[column] = min(self.lone_levels[column], max(
                        2 * <int>EVEN_LEVEL + cost - 1 - other.shot_lone[part], <int>EVEN_LEVEL
                    ))

    cdef void start(self) noexcept nogil:
        cdef Py_ssize_t column, part, at
        cdef uint8_t level
        cdef vec prior
        self.bp.start_on(self.local.best.flips)
        for column in range(self.parts.count):
            if self.linked:
                level = self.lone_levels[column]
                if self.link_start[column + 1] > self.link_start[column]:
                    level = min(level, self.shot_plain[self.local.origin[column]])
                prior = coarse_prior_at(v_set(level))
            else:
                prior = v_set((prior_of(self.local.costs[column]) + 1) >> 1)
            for part in range(PARTS):
                at = WIDTH * column + LANES * part
                if self.linked:
                    v_store(record_at(self.parts, at), v_set(level))
                    v_store(record_at(self.parts, at) + NOTE, v_set(0))
                    v_store(self.parts.mean + at, v_set(level))
                v_store(self.parts.priors + at, prior)
                v_store(self.parts.beliefs + at, prior)

    cdef void answer_rows(self, uint64_t leg, bint opening) noexcept nogil:
        cdef Parts parts = self.parts
        cdef uint8_t* mixed_in = self.mixed_in
        cdef const uint8_t* strengths = self.strengths
        cdef int32_t* random_at = self.random_at
        cdef Py_ssize_t column, part, at, place
        cdef const uint8_t* bold_strengths = self.bold_strengths
        cdef vec prior, strength
        cdef vec bold[PARTS]
        for part in range(PARTS):
            bold[part] = v_from_bits(~low_bits(WIDTH - self.settings.bold_lanes) >> (LANES * part))
        for column in range(parts.count if opening else 0):
            random_at[column] = strength_place(
                2 * leg + self.engine.side, self.local.origin[column]
            )
        for column in range(parts.count):
            for part in range(PARTS):
                at, place = WIDTH * column + LANES * part, random_at[column] + LANES * part
                prior = v_load(parts.priors + at)
                if opening:
                    prior = v_add_saturated(prior, v_load(self.noise + place))
                strength = v_pick(
                    bold[part], v_load(bold_strengths + place), v_load(strengths + place)
                )
                remember(parts.beliefs + at, mixed_in + at, prior, strength, opening)
        for part in range(PARTS):
            if opening:
                sum_rows(self.bp, LANES * part, True, v_set(self.settings.largest_message))
            else:
                sum_rows(self.bp, LANES * part, False, v_set(self.settings.largest_message))

    cdef void speak_to(self, Draws other) noexcept nogil:
        cdef Links links = Links(other.link_start, other.partners, other.lone_levels)
        make_offers(self.parts, v_set(self.basis.correlation.doubling), True)
        hear_best_partners(
            other.parts, links, &other.basis.correlation, self.parts.offers,
            EVEN_LEVEL + llrint(self.settings.least_offer_nats * other.basis.correlation.per_nat),
        )

    cdef int complete(self, Py_ssize_t lane) except -1 nogil:
        """Make the lane's guess the trial, and let local OSD clear what it leaves."""
        cdef Py_ssize_t column
        self.bp.read_guess(lane, self.trial.flips)
        if not self.bp.weights[lane]:
            return 0
        for column in range(self.parts.count if self.linked else 0):
            self.trial_costs[column] = self.basis.cost_of_level[
                self.parts.mean[WIDTH * column + lane]
            ]
        self.bp.set_apart_lanes(bit_of(lane))
        self.bp.hand_over(lane, &self.trial)
        return self.osd.solve(&self.trial, self.settings.osd)
