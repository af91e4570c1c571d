# The coupling of coupling.pxi for one shot, with the same bits.
# Leans on offers.pxi, and engine.pxi, whose Solo it borrows.
#
# The lanes of a *bundle* hold WIDTH parts that have equally many partners.

# One partner of each part in a bundle, as in `Partner`.
cdef struct BundledPartners:
    int32_t record[WIDTH]
    uint8_t cost[WIDTH]
    uint8_t name[WIDTH]
    uint8_t own_name[WIDTH]


@cython.final
cdef class SoloBasis(Scratch):
    cdef Engine engine
    cdef Partners table
    cdef Py_ssize_t columns
    cdef Parts parts  # of which `count` is that of the bundles
    cdef int32_t* place_of  # [column]: WIDTH times its bundle, plus its lane
    cdef int32_t* counts  # [bundle]: the partners of each of its parts
    cdef BundledPartners* partners
    cdef uint8_t* quiet  # [bundle][lane]
    cdef uint8_t* fetched  # the records of one bundle's partners

    def __init__(self, Engine engine not None, Partners table not None):
        engine.prepare_solo()
        self.engine, self.table, self.columns = engine, table, engine.matrix.graph.columns
        counts = np.diff(<int32_t[:self.columns + 1]>table.start)
        sizes = np.bincount(counts)
        bundles = (sizes + WIDTH - 1) // WIDTH
        gaps = WIDTH * bundles - sizes
        places = np.argsort(np.argsort(counts, kind="stable")) + (np.cumsum(gaps) - gaps)[counts]
        self.place_of = <int32_t*>self.copy_of(places, "i4")
        self.counts = <int32_t*>self.copy_of(np.repeat(np.arange(len(sizes)), bundles), "i4")
        self.parts = new_parts(self, bundles.sum(), <uint8_t*>self.allocate(bundles.sum(), WIDTH))
        self.quiet = <uint8_t*>self.allocate(self.parts.count, WIDTH)
        self.fetched = <uint8_t*>self.reserve(len(sizes), RECORD)

    cdef link_to(self, SoloBasis other):
        cdef Py_ssize_t column, lane, k, place
        cdef const Partner* partner
        cdef BundledPartners* bundled
        cdef Py_ssize_t[::1] firsts = np.zeros(self.parts.count + 1, dtype=np.intp)
        for k in range(self.parts.count):
            firsts[k + 1] = firsts[k] + self.counts[k]
        self.partners = <BundledPartners*>self.allocate(
            firsts[self.parts.count], sizeof(BundledPartners)
        )
        for column in range(self.columns):
            lane = self.place_of[column] % WIDTH
            bundled = self.partners + firsts[self.place_of[column] // WIDTH]
            for k in range(self.table.start[column], self.table.start[column + 1]):
                partner = self.table.partners + k
                place = other.place_of[partner.column]
                bundled.record[lane] = record_at(other.parts, place) - other.parts.records
                bundled.cost[lane], bundled.name[lane] = partner.cost, partner.name
                bundled.own_name[lane] = partner.own_name
                bundled += 1

    cdef void load(
        self, const uint8_t[:, ::1] syndromes, const uint8_t[:, ::1] heralds, Py_ssize_t shot
    ) noexcept nogil:
        cdef uint8_t* levels = self.engine.solo.beliefs
        cdef uint8_t* starts = self.parts.beliefs
        cdef Py_ssize_t index
        cdef vec level
        memcpy(levels, self.table.quiet, self.columns)
        self.table.add_heralds(heralds, shot, levels, 1)
        scatter(self.quiet, self.place_of, levels, self.columns)
        scatter(starts, self.place_of, self.table.plain, self.columns)
        for index in range(PARTS * self.parts.count):
            level = v_load(starts + LANES * index)
            if self.table.has_heralds:
                level = v_min(level, v_load(self.quiet + LANES * index))
            start_parts(self.parts, LANES * index, level)
        self.engine.matrix.place_events(syndromes, shot, self.engine.draft.residual)
        self.engine.solo.start(self.engine.draft.residual)

    cdef void answer_rows(self, uint8_t largest, Py_ssize_t damping) noexcept nogil:
        cdef uint8_t* slots = self.engine.solo.slots
        cdef const int32_t* last_slot = self.engine.solo.last_slot
        move_bytes(slots, last_slot, self.parts.beliefs, self.place_of, self.columns)
        self.engine.solo.send_messages(largest, damping)
        move_bytes(self.parts.beliefs, self.place_of, slots, last_slot, self.columns)

    cdef void take_offers(
        self, const uint8_t* offers, vec doubling, vec lowest, Py_ssize_t averaged
    ) noexcept nogil:
        cdef const BundledPartners* partner = self.partners
        cdef uint8_t* fetched = self.fetched
        cdef const uint8_t* record
        cdef Parts parts = self.parts
        cdef Py_ssize_t bundle, count, k, lane, part, first
        cdef Heard heard
        cdef vec level
        for bundle in range(parts.count):
            count = self.counts[bundle]
            for k in range(count):
                for lane in range(WIDTH):
                    record = offers + partner[k].record[lane]
                    fetched[RECORD * k + lane] = record[0]
                    fetched[RECORD * k + lane + NOTE] = record[NOTE]
            for part in range(PARTS):
                first = LANES * part
                heard = Heard(v_set(0xFF), v_set(0), v_load(self.quiet + WIDTH * bundle + first))
                for k in range(count):
                    level = offered(
                        fetched + RECORD * k + first, v_load(&partner[k].own_name[first]),
                        v_load(&partner[k].cost[first]), lowest,
                    )
                    hear(&heard, level, v_load(&partner[k].name[first]), doubling)
                settle(parts, WIDTH * bundle + first, heard, doubling, averaged)
            partner += count

    cdef void write(self, uint8_t* levels) noexcept nogil:
        cdef Py_ssize_t column
        for column in range(self.columns):
            levels[column] = self.parts.mean[self.place_of[column]]


cdef tuple solo_bases(Engine engine, Partners table, Engine other_engine, Partners other_table):
    cdef SoloBasis first = SoloBasis(engine, table), second = SoloBasis(other_engine, other_table)
    first.link_to(second)
    second.link_to(first)
    return first, second


cdef inline void move_bytes(
    uint8_t* target, const int32_t* to, const uint8_t* source, const int32_t* taken_from,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(count):
        target[to[index]] = source[taken_from[index]]
