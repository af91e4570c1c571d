# BP on both bases at once, for WIDTH shots in step. It gives each shot priors for each basis.
# Leans on messages.pxi, single.pxi, and ../engine.pxi, whose BP it borrows.

@cython.final
cdef class BatchSide(Scratch):
    cdef Engine engine
    cdef Basis basis
    cdef Parts parts
    # [column or link][lane], where heralds or changes make the lanes differ.
    cdef uint8_t* lone
    cdef uint8_t* link_costs
    cdef bint own_lone, own_costs

    def __init__(self, Engine engine, bint alone):
        self.engine, self.basis = engine, engine.basis
        self.parts = new_parts(self, self.basis.graph.columns, engine.bp.beliefs, alone)
        self.lone = <uint8_t*>self.reserve(self.parts.count, WIDTH)
        self.link_costs = <uint8_t*>self.reserve(self.basis.links.start[self.parts.count], WIDTH)

    cdef void load(self, Shot** shots, Py_ssize_t count, ShotRates rates) noexcept nogil:
        cdef Py_ssize_t column, link, part, lane, at
        cdef uint8_t* plain = self.parts.mean
        cdef vec level
        self.own_costs = rates.batch.change_starts != NULL
        self.own_lone = self.own_costs or rates.herald_words
        for column in range(self.parts.count if self.own_lone else 0):
            memset(self.lone + WIDTH * column, self.basis.lone_levels[column], WIDTH)
            memset(plain + WIDTH * column, self.basis.plain_levels[column], WIDTH)
        for link in range(self.basis.links.start[self.parts.count] if self.own_costs else 0):
            memset(self.link_costs + WIDTH * link, self.basis.partners[link].cost, WIDTH)
        self.engine.bp.clear_syndromes(ALL_LANES)
        for lane in range(count):
            self.engine.bp.set_syndrome(lane, self.engine.syndrome_of(shots[lane]))
            rates.turn_to(shots[lane])
            rates.write_levels(
                self.basis, self.engine.side, self.lone + lane, plain + lane,
                self.link_costs + lane, WIDTH,
            )
        for column in range(self.parts.count):
            for part in range(PARTS):
                at, level = WIDTH * column + LANES * part, v_set(self.basis.plain_levels[column])
                if self.own_lone:
                    level = v_min(v_load(plain + at), v_load(self.lone + at))
                start_parts(self.parts, at, level)

    cdef void answer_rows(self, bint first) noexcept nogil:
        self.engine.bp.send_messages(
            ALL_LANES if first else 0, self.basis.correlation.largest_message,
            self.basis.correlation.damping,
        )

    cdef void take_offers(self, const uint8_t* offers, Py_ssize_t averaged) noexcept nogil:
        cdef const uint8_t* lone = self.lone if self.own_lone else NULL
        cdef const CorrelationSettings* settings = &self.basis.correlation
        cdef Links links = Links(
            self.basis.links.start, self.basis.partners, self.basis.lone_levels
        )
        if self.own_costs:
            hear_partners(self.parts, links, settings, lone, self.link_costs, offers, averaged)
        else:
            hear_partners(self.parts, links, settings, lone, NULL, offers, averaged)

    cdef void write(self, uint8_t* levels, Py_ssize_t count) noexcept nogil:
        copy_lanes(self.parts.mean, self.parts.count, low_bits(count), levels, self.parts.count)


ctypedef fused Side:
    BatchSide
    SingleSide


cdef int take_turns(
    Side first, Side second, Shot** shots, Py_ssize_t count, ShotRates rates, Py_ssize_t rounds,
    uint8_t* first_levels, uint8_t* second_levels,
) except -1 nogil:
    """The rows of `first` speak first. Its levels may be NULL. One matrix is both."""
    cdef Py_ssize_t number
    first.load(shots, count, rates)
    if second is not first:
        second.load(shots, count, rates)
    for number in range(rounds):
        speak(first, second, number, rounds)
        if second is not first and (number < rounds - 1 or first_levels != NULL):
            speak(second, first, number, rounds)
    second.write(second_levels, count)
    if first_levels != NULL:
        first.write(first_levels, count)
    return 0


cdef int speak(Side speaker, Side listener, Py_ssize_t number, Py_ssize_t rounds) except -1 nogil:
    """The mean odds of the last third of the rounds are the result."""
    speaker.answer_rows(number == 0)
    make_offers(speaker.parts, v_set(speaker.basis.correlation.doubling), False)
    listener.take_offers(speaker.parts.offers, number + 1 - (rounds - rounds // 3))
    return speaker.engine.watch.note_work(speaker.basis.edges)


@cython.final
cdef class CorrelatedBp(Scratch):
    """The first basis is one that is not wanted, if there is one."""

    cdef BatchSide first, second
    cdef SingleSide single_first, single_second
    cdef ShotRates rates
    cdef uint8_t* first_levels
    cdef uint8_t* second_levels

    def __init__(self, Engine first, Engine second, ShotRates rates, bint both, Py_ssize_t shots):
        self.second, self.rates = BatchSide(second, rates.one_matrix), rates
        self.first = self.second if rates.one_matrix else BatchSide(first, False)
        if both:
            self.first_levels = <uint8_t*>self.reserve(shots, first.basis.graph.columns)
        self.second_levels = <uint8_t*>self.reserve(shots, second.basis.graph.columns)

    cdef int prepare_single(self) except -1 nogil:
        if self.single_first is None:
            with gil:
                self.single_first, self.single_second = single_sides(
                    self.first.engine, self.second.engine
                )
        return 0

    cdef int run(self, Shot** shots, Py_ssize_t count, Py_ssize_t rounds) except -1 nogil:
        """Gives each its levels, which last until the next call."""
        cdef Py_ssize_t index, size, done = 0
        cdef uint8_t* first = self.first_levels
        cdef uint8_t* second = self.second_levels
        while done < count:
            size = min(count - done, <Py_ssize_t>WIDTH) if count - done > FEW_SHOTS else 1
            if size > 1:
                take_turns(
                    self.first, self.second, shots + done, size, self.rates, rounds, first, second
                )
            else:
                self.prepare_single()
                take_turns(
                    self.single_first, self.single_second, shots + done, 1, self.rates, rounds,
                    first, second,
                )
            for index in range(done, done + size):
                shots[index].levels[1 - self.second.engine.side] = first
                shots[index].levels[self.second.engine.side] = second
                if first != NULL:
                    first += self.first.parts.count
                second += self.second.parts.count
            done += size
        return 0
