# The correlated BP of batch.pxi for a single shot, with the same bits.
# Leans on messages.pxi, and ../engine.pxi, whose SingleBp it borrows.
#
# The lanes of a *bundle* hold WIDTH parts that have equally many partners.

# One partner of each part in a bundle, as in `Partner`.
cdef struct BundledPartners:
    int32_t record[WIDTH]
    uint8_t cost[WIDTH]
    uint8_t name[WIDTH]
    uint8_t own_name[WIDTH]


@cython.final
cdef class SingleSide(Scratch):
    cdef Engine engine
    cdef Basis basis
    cdef Py_ssize_t columns
    cdef Parts parts  # of which `count` is that of the bundles
    cdef int32_t* place_of  # [column]: WIDTH times its bundle, plus its lane
    cdef int32_t* counts  # [bundle]: the partners of each of its parts
    cdef BundledPartners* partners
    cdef int32_t* firsts  # [bundle]: its place in `partners`
    cdef uint8_t* lone  # [bundle][lane]
    cdef uint8_t* link_costs  # [link]
    cdef bint own_costs  # The bundles hold those of the last shot.
    cdef uint8_t* fetched  # the records of one bundle's partners

    def __init__(self, Engine engine, bint alone):
        engine.prepare(True, False)
        self.engine, self.basis, self.columns = engine, engine.basis, engine.basis.graph.columns
        counts = np.diff(<int32_t[:self.columns + 1]><int32_t*>self.basis.links.start)
        sizes = np.bincount(counts)
        bundles = (sizes + WIDTH - 1) // WIDTH
        gaps = WIDTH * bundles - sizes
        places = np.argsort(np.argsort(counts, kind="stable")) + (np.cumsum(gaps) - gaps)[counts]
        self.place_of = <int32_t*>self.copy_of(places, "i4")
        bundled = np.repeat(np.arange(len(sizes)), bundles)
        self.counts = <int32_t*>self.copy_of(bundled, "i4")
        self.firsts = <int32_t*>self.copy_of(np.cumsum(bundled) - bundled, "i4")
        self.partners = <BundledPartners*>self.allocate(bundled.sum(), sizeof(BundledPartners))
        self.parts = new_parts(
            self, len(bundled), <uint8_t*>self.allocate(len(bundled), WIDTH), alone
        )
        self.lone = <uint8_t*>self.allocate(self.parts.count, WIDTH)
        self.link_costs = <uint8_t*>self.reserve(counts.sum(), 1)
        self.fetched = <uint8_t*>self.reserve(len(sizes), RECORD)

    cdef link_to(self, SingleSide other):
        cdef Py_ssize_t column, lane, link, place
        cdef const Partner* partner
        cdef BundledPartners* bundled
        for column in range(self.columns):
            lane = self.place_of[column] % WIDTH
            bundled = self.partners + self.firsts[self.place_of[column] // WIDTH]
            for link in range(self.basis.links.start[column], self.basis.links.start[column + 1]):
                partner = self.basis.partners + link
                place = other.place_of[partner.column]
                bundled.record[lane] = record_at(other.parts, place) - other.parts.records
                bundled.cost[lane], bundled.name[lane] = partner.cost, partner.name
                bundled.own_name[lane] = partner.own_name
                bundled += 1

    cdef void bundle_costs(self) noexcept nogil:
        cdef Py_ssize_t column, link
        cdef BundledPartners* bundled
        for column in range(self.columns):
            bundled = self.partners + self.firsts[self.place_of[column] // WIDTH]
            for link in range(self.basis.links.start[column], self.basis.links.start[column + 1]):
                bundled.cost[self.place_of[column] % WIDTH] = self.link_costs[link]
                bundled += 1

    cdef void load(self, Shot** shots, Py_ssize_t _count, ShotRates rates) noexcept nogil:
        cdef uint8_t* lone = self.engine.single.priors
        cdef uint8_t* plain = self.parts.mean
        cdef Py_ssize_t index
        rates.turn_to(shots[0])
        cdef bint changed = rates.changed_count[self.engine.side] > 0
        memcpy(lone, self.basis.lone_levels, self.columns)
        memcpy(plain, self.basis.plain_levels, self.columns)
        for index in range(self.basis.links.start[self.columns] * (changed or self.own_costs)):
            self.link_costs[index] = self.basis.partners[index].cost
        rates.write_levels(self.basis, self.engine.side, lone, plain, self.link_costs, 1)
        if changed or self.own_costs:
            self.bundle_costs()
        self.own_costs = changed
        scatter(self.lone, self.place_of, lone, self.columns)
        scatter(self.parts.beliefs, self.place_of, plain, self.columns)
        for index in range(PARTS * self.parts.count):
            start_parts(self.parts, LANES * index, v_min(
                v_load(self.parts.beliefs + LANES * index), v_load(self.lone + LANES * index)
            ))
        self.engine.single.start(self.engine.syndrome_of(shots[0]))

    cdef void answer_rows(self, bint _first) noexcept nogil:
        cdef uint8_t* slots = self.engine.single.slots
        cdef const int32_t* last_slot = self.engine.single.last_slot
        self.engine.single.reads_priors = False
        move_bytes(slots, last_slot, self.parts.beliefs, self.place_of, self.columns)
        self.engine.single.send_messages(
            self.basis.correlation.largest_message, self.basis.correlation.damping
        )
        move_bytes(self.parts.beliefs, self.place_of, slots, last_slot, self.columns)

    cdef void take_offers(self, const uint8_t* offers, Py_ssize_t averaged) noexcept nogil:
        cdef vec doubling = v_set(self.basis.correlation.doubling)
        cdef vec lowest = v_set(self.basis.correlation.lowest_level)
        cdef const BundledPartners* partner = self.partners
        cdef uint8_t* fetched = self.fetched
        cdef Parts parts = self.parts
        cdef Py_ssize_t bundle, count, k, part, first
        cdef Heard heard
        cdef vec level
        for bundle in range(parts.count):
            count = self.counts[bundle]
            for k in range(count):
                gather_bytes(fetched + RECORD * k, offers, partner[k].record, WIDTH)
                gather_bytes(fetched + RECORD * k + NOTE, offers + NOTE, partner[k].record, WIDTH)
            for part in range(PARTS):
                first = LANES * part
                heard = Heard(v_set(0xFF), v_set(0), v_load(self.lone + WIDTH * bundle + first))
                for k in range(count):
                    level = offered(
                        fetched + RECORD * k + first, v_load(&partner[k].own_name[first]),
                        v_load(&partner[k].cost[first]), lowest,
                    )
                    hear(&heard, level, v_load(&partner[k].name[first]), doubling)
                settle(parts, WIDTH * bundle + first, heard, doubling, averaged)
            partner += count

    cdef void write(self, uint8_t* levels, Py_ssize_t _count) noexcept nogil:
        cdef Py_ssize_t column
        for column in range(self.columns):
            levels[column] = self.parts.mean[self.place_of[column]]


cdef tuple single_sides(Engine engine, Engine other):
    cdef SingleSide first = SingleSide(engine, engine is other)
    cdef SingleSide second = first if engine is other else SingleSide(other, False)
    first.link_to(second)
    second.link_to(first)
    return first, second


cdef inline void scatter(
    uint8_t* target, const int32_t* places, const uint8_t* values, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(count):
        target[places[index]] = values[index]


cdef inline void move_bytes(
    uint8_t* target, const int32_t* to, const uint8_t* source, const int32_t* taken_from,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(count):
        target[to[index]] = source[taken_from[index]]
