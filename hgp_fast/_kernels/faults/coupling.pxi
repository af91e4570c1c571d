# BP on both bases at once, for WIDTH shots in step. It gives each shot priors for each basis.
# Leans on offers.pxi, solo_coupling.pxi, and engine.pxi, whose lanes it borrows.

@cython.final
cdef class CoupledBasis(Scratch):
    cdef Engine engine
    cdef Partners table
    cdef Parts parts
    cdef SoloBasis solo
    cdef uint8_t* quiet  # [column][lane], or NULL if no herald makes the lanes differ

    def __init__(self, Engine engine not None, Partners table not None):
        self.engine, self.table = engine, table
        self.parts = new_parts(self, engine.matrix.graph.columns, engine.lanes.beliefs)
        if table.has_heralds:
            self.quiet = <uint8_t*>self.reserve(self.parts.count, WIDTH)

    cdef void load(
        self, const uint8_t[:, ::1] syndromes, const uint8_t[:, ::1] heralds
    ) noexcept nogil:
        cdef Py_ssize_t column, part, lane, at
        cdef vec level
        self.engine.lanes.clear_syndromes(ALL_LANES)
        for column in range(self.parts.count if self.quiet != NULL else 0):
            memset(self.quiet + WIDTH * column, self.table.quiet[column], WIDTH)
        for lane in range(syndromes.shape[0]):
            self.engine.matrix.place_events(syndromes, lane, self.engine.draft.residual)
            self.engine.load(lane, lane)
            if self.quiet != NULL:
                self.table.add_heralds(heralds, lane, self.quiet + lane, WIDTH)
        for column in range(self.parts.count):
            for part in range(PARTS):
                at, level = WIDTH * column + LANES * part, v_set(self.table.plain[column])
                if self.quiet != NULL:
                    level = v_min(level, v_load(self.quiet + at))
                start_parts(self.parts, at, level)

    cdef void take_offers(
        self, const uint8_t* offers, vec doubling, vec lowest, Py_ssize_t averaged
    ) noexcept nogil:
        cdef const int32_t* start = self.table.start
        cdef const Partner* partner = self.table.partners
        cdef const uint8_t* common_quiet = self.table.quiet
        cdef const uint8_t* quiet = self.quiet
        cdef Parts parts = self.parts
        cdef Py_ssize_t column, part, at, k, count
        cdef Heard heard
        cdef vec level
        for column in range(parts.count):
            count = start[column + 1] - start[column]
            for part in range(PARTS):
                at = WIDTH * column + LANES * part
                level = v_set(common_quiet[column]) if quiet == NULL else v_load(quiet + at)
                heard = Heard(v_set(0xFF), v_set(0), level)
                for k in range(count):
                    prefetch(offers + RECORD * <Py_ssize_t>partner[k + 56].column)
                    level = offered(
                        offers + RECORD * <Py_ssize_t>partner[k].column + LANES * part,
                        v_set(partner[k].own_name), v_set(partner[k].cost), lowest,
                    )
                    hear(&heard, level, v_set(partner[k].name), doubling)
                settle(parts, at, heard, doubling, averaged)
            partner += count

    cdef void write(self, uint8_t[:, ::1] levels) noexcept nogil:
        copy_lanes(
            self.parts.mean, self.parts.count, low_bits(levels.shape[0]), &levels[0, 0],
            self.parts.count,
        )


def couple(
    CoupledBasis first not None, CoupledBasis second not None, CouplingSettings settings,
    const uint8_t[:, ::1] first_syndromes, const uint8_t[:, ::1] second_syndromes,
    const uint8_t[:, ::1] heralds, uint8_t[:, ::1] first_levels, uint8_t[:, ::1] second_levels,
    list stop,
):
    """Up to WIDTH shots. The rows of `first` speak first, and its levels may be None."""
    cdef bint both = first_levels is not None
    cdef Py_ssize_t shot, halves = 2 * settings.rounds - (not both)
    first.engine.watch.start(stop)
    second.engine.watch.start(stop)
    if heralds.shape[0] > FEW_SHOTS:
        with nogil:
            first.load(first_syndromes, heralds)
            second.load(second_syndromes, heralds)
            take_turns(first, second, &settings, halves)
            second.write(second_levels)
            if both:
                first.write(first_levels)
        return
    if first.solo is None or second.solo is None:
        first.solo, second.solo = solo_bases(first.engine, first.table, second.engine, second.table)
    with nogil:
        for shot in range(heralds.shape[0]):
            first.solo.load(first_syndromes, heralds, shot)
            second.solo.load(second_syndromes, heralds, shot)
            take_turns(first.solo, second.solo, &settings, halves)
            second.solo.write(&second_levels[shot, 0])
            if both:
                first.solo.write(&first_levels[shot, 0])


ctypedef fused AnyBasis:
    CoupledBasis
    SoloBasis


cdef int take_turns(
    AnyBasis first, AnyBasis second, const CouplingSettings* settings, Py_ssize_t halves
) except -1 nogil:
    cdef Py_ssize_t half
    for half in range(halves):
        if half & 1:
            half_round(second, first, settings, half >> 1)
        else:
            half_round(first, second, settings, half >> 1)
    return 0


cdef int half_round(
    AnyBasis speaker, AnyBasis listener, const CouplingSettings* settings, Py_ssize_t number
) except -1 nogil:
    if AnyBasis is SoloBasis:
        speaker.answer_rows(settings.largest_message, settings.damping)
    else:
        speaker.engine.lanes.send_messages(
            0 if number else ALL_LANES, settings.largest_message, settings.damping
        )
    make_offers(speaker.parts, v_set(settings.doubling))
    listener.take_offers(
        speaker.parts.records, v_set(settings.doubling), v_set(settings.lowest_level),
        number + 1 - (settings.rounds - settings.averaged),
    )
    return speaker.engine.watch.note_work(speaker.engine.matrix.edges)
