# Both error types of one code at once.
# Leans on pipeline.pxi and bp/stage.pxi.
#
# BP runs on the two types in step, and before each half round a qubit's prior for one type is
# renewed from the evidence for the other. The later stages then finish one type at a time, with
# priors that are conditioned on the other's flips. Side s of one type is side 1 - s of the other,
# transposed.

cdef enum Cost:
    # Against no error: this type alone, the other alone, and both. Last, this type's marginal.
    OWN, OTHER, BOTH, PLAIN


cdef enum:
    # Where the other type is flipped, this one costs no less: those flips may be wrong.
    LEAST_PARTNERED = 2


cdef struct Kind:
    Shot* shot
    const Side* sides
    Py_ssize_t size  # of the arrays of bytes, which hold one side after the other
    const int32_t* byte_of_qubit
    const uint8_t* standing[4]
    uint8_t* with_erasures[4]
    const uint8_t* costs[4]  # one of those two
    uint8_t* prior  # what BP's beliefs now hold
    uint8_t* given  # the costs of `conditioned`
    uint64_t* partners  # the other type's flips, in this one's layout
    Priors plain, conditioned


cdef struct PauliSettings:
    bint linked  # the types inform each other
    bint coupled  # within BP; else they are decoded in turns
    bint noiseless  # but for erasures


@cython.final
cdef class PauliPipeline(Scratch):
    """`costs` and `places` are, for each pipeline, the rows of `Cost` and `Grid.places`."""

    cdef readonly tuple pipelines
    cdef PyObject* pipeline_of[2]  # borrowed, to be used without the GIL
    cdef Kind kinds[2]
    cdef PauliSettings settings
    cdef Py_ssize_t qubits
    cdef uint8_t* evidence[2]  # before and after its transpose

    def __init__(self, pipelines, costs, places, settings):
        cdef Pipeline pipeline
        cdef Kind* kind
        self.pipelines, self.settings, self.qubits = tuple(pipelines), settings, len(places[0])
        for t, pipeline in enumerate(self.pipelines):
            self.pipeline_of[t], kind = <PyObject*>pipeline, &self.kinds[t]
            kind.shot, kind.sides = &pipeline.shot, pipeline.grid.sides
            kind.size = first_byte(kind.sides, 2)
            kind.byte_of_qubit = <int32_t*>self.copy_of(places[t], "i4")
            for index in range(4):
                kind.standing[index] = <uint8_t*>self.copy_of(costs[t][index], "u1")
                kind.with_erasures[index] = <uint8_t*>self.reserve(kind.size, 1)
            kind.prior = <uint8_t*>self.allocate(kind.size, 1)
            kind.given = <uint8_t*>self.allocate(kind.size, 1)
            kind.partners = <uint64_t*>self.allocate(kind.size, 1)
            kind.plain.any_certain = (costs[t][PLAIN][places[t]] == CERTAIN_COST).any()
            kind.conditioned.any_certain = kind.plain.any_certain
            kind.plain.only_erasures = self.settings.noiseless
            for s in range(2):
                kind.plain.cost[s] = kind.with_erasures[<int>PLAIN] + first_byte(kind.sides, s)
                kind.conditioned.cost[s] = kind.given + first_byte(kind.sides, s)
        for index in range(2):
            self.evidence[index] = <uint8_t*>self.allocate(self.kinds[0].size, 1)

    def decode_rows(
        self, syndromes, const uint8_t[:, ::1] erased, corrections, uint8_t[::1] converged not None,
        Py_ssize_t start, Py_ssize_t stop, list failures,
    ):
        """Decode packed rows from `start` for one time slice, and return the first row left."""
        cdef const uint8_t[:, ::1] first_in = syndromes[0], second_in = syndromes[1]
        cdef uint8_t[:, ::1] first_out = corrections[0], second_out = corrections[1]
        cdef bint erasing = erased is not None
        cdef Py_ssize_t row = start
        cdef double deadline = now() + 0.05
        for pipeline in self.pipelines:
            (<Pipeline>pipeline).start_watches(failures)
        with nogil:
            while row < stop and (row == start or now() < deadline):
                (<Pipeline>self.pipeline_of[0]).read(
                    &first_in[row, 0] if first_in.shape[1] else NULL, True
                )
                (<Pipeline>self.pipeline_of[1]).read(
                    &second_in[row, 0] if second_in.shape[1] else NULL, True
                )
                self.set_costs(&erased[row, 0] if erasing else NULL)
                self.decode()
                (<Pipeline>self.pipeline_of[0]).write(&first_out[row, 0], True)
                (<Pipeline>self.pipeline_of[1]).write(&second_out[row, 0], True)
                converged[row] = not (self.kinds[0].shot.weight or self.kinds[1].shot.weight)
                row += 1
        return row

    cdef void set_costs(self, const uint8_t* erased) noexcept nogil:
        cdef Py_ssize_t t, index, cost, at, size = (self.qubits + 7) >> 3
        cdef uint64_t word, any_erased = 0
        cdef Kind* kind
        for index in range(words_for(self.qubits) if erased else 0):
            any_erased |= word_of_row(erased, size, index)
        for t in range(2):
            kind = &self.kinds[t]
            kind.shot.priors = &(<Pipeline>self.pipeline_of[t]).standing_priors
            for cost in range(4):
                kind.costs[cost] = kind.standing[cost]
            if not any_erased:
                continue
            kind.shot.priors = &kind.plain
            for cost in range(4):
                kind.costs[cost] = <uint8_t*>memcpy(
                    kind.with_erasures[cost], kind.standing[cost], kind.size
                )
            for index in range(words_for(self.qubits)):
                word = word_of_row(erased, size, index)
                while word:
                    at = kind.byte_of_qubit[64 * index + lowest_bit(word)]
                    word &= word - 1
                    for cost in range(4):
                        kind.with_erasures[cost][at] = 0

    cdef int decode(self) except -1 nogil:
        cdef Py_ssize_t turn, t
        if not self.settings.linked:
            for t in range(2):
                (<Pipeline>self.pipeline_of[t]).run_stages(0)
            return 0
        if not self.settings.coupled:
            (<Pipeline>self.pipeline_of[0]).run_stages(0)
            for turn in range(1, 3):
                self.condition(turn & 1)
                (<Pipeline>self.pipeline_of[turn & 1]).start_again()
                (<Pipeline>self.pipeline_of[turn & 1]).run_stages(0)
            return 0
        if self.kinds[0].shot.weight or self.kinds[1].shot.weight:
            self.run_coupled_bp()
        # The type that is nearer to its syndrome has the surer flips to offer.
        t = self.kinds[1].shot.weight < self.kinds[0].shot.weight
        for turn in range(2):
            if self.kinds[t].shot.weight:
                self.condition(t)
                (<Pipeline>self.pipeline_of[t]).run_stages(1)
            t = 1 - t
        return 0

    cdef inline PyObject* bp_of(self, Py_ssize_t t) noexcept nogil:
        return (<Pipeline>self.pipeline_of[t]).order[0]

    cdef void run_coupled_bp(self) noexcept nogil:
        cdef Py_ssize_t half, t, s, weight, last_progress = 0
        cdef Kind* kind
        for t in range(2):
            kind = &self.kinds[t]
            memcpy(kind.prior, kind.costs[<int>PLAIN], kind.size)
            for s in range(2):
                (<Bp>self.bp_of(t)).believe(s, kind.prior + first_byte(kind.sides, s))
            (<Bp>self.bp_of(t)).start(kind.shot)
        for half in range(2 * (<Bp>self.bp_of(0)).rounds):
            for t in range(2):
                s = ((<Bp>self.bp_of(0)).first_side + half + t) & 1
                self.couple(t, s)
                (<Bp>self.bp_of(t)).half_round(self.kinds[t].shot, s, half, False)
                if half and (<Bp>self.bp_of(t)).keep_if_lighter(self.kinds[t].shot):
                    last_progress = half
            weight = self.kinds[0].shot.weight + self.kinds[1].shot.weight
            if weight == 0 or half - last_progress > (<Bp>self.bp_of(0)).patience + weight:
                break
        for t in range(2):
            self.kinds[t].shot.half_rounds = half + 1
            (<Bp>self.bp_of(t)).finish(self.kinds[t].shot)

    cdef void couple(self, Py_ssize_t t, Py_ssize_t s) noexcept nogil:
        """Renew the priors of one side: min-sum over the four Paulis of each qubit."""
        cdef Kind* kind = &self.kinds[1 - t]
        cdef const Side* side = &kind.sides[1 - s]
        cdef Bank* bank = &(<Bp>self.bp_of(1 - t)).banks[1 - s]
        cdef uint8_t* beliefs = bank.beliefs
        cdef uint8_t* priors = kind.prior + first_byte(kind.sides, 1 - s)
        cdef uint8_t* evidence = self.evidence[0]
        cdef Py_ssize_t block, bit, at
        for block in range(bank.blocks):
            at = byte_of(side.bit_rows, 0, block * LANES)
            for bit in range(side.bits):
                v_store(evidence + at, v_sub_saturated(v_load(beliefs + at), v_load(priors + at)))
                at += 64
        transpose_bytes(evidence, self.evidence[1], side.bits, side.lanes)

        kind, bank, evidence = &self.kinds[t], &(<Bp>self.bp_of(t)).banks[s], self.evidence[1]
        cdef Py_ssize_t first = first_byte(kind.sides, s)
        cdef const uint8_t* own = kind.costs[<int>OWN] + first
        cdef const uint8_t* other = kind.costs[<int>OTHER] + first
        cdef const uint8_t* both = kind.costs[<int>BOTH] + first
        cdef vec heard, base, belief
        side, beliefs, priors = &kind.sides[s], bank.beliefs, kind.prior + first
        for block in range(bank.blocks):
            at = byte_of(side.bit_rows, 0, block * LANES)
            for bit in range(side.bits):
                heard = v_load(evidence + at)
                base = v_sub_saturated(v_load(beliefs + at), v_load(priors + at))
                belief = v_add_saturated(base, v_sub_saturated(
                    v_min_signed(v_load(own + at), v_add_saturated(v_load(both + at), heard)),
                    v_min_signed(v_set(0), v_add_saturated(v_load(other + at), heard)),
                ))
                v_store(beliefs + at, belief)
                v_store(priors + at, v_sub(belief, base))
                at += 64

    cdef void condition(self, Py_ssize_t t) noexcept nogil:
        """Give one type the priors that the other's flips imply."""
        cdef Kind* kind = &self.kinds[t]
        cdef const Side* side
        cdef Py_ssize_t s, step, at
        cdef vec own, partnered, certain = v_set(CERTAIN_COST), least = v_set(LEAST_PARTNERED)
        for s in range(2):
            side = &kind.sides[s]
            transpose_bits(
                self.kinds[1 - t].shot.flips[1 - s],
                kind.partners + (first_byte(kind.sides, s) >> 6), side.lanes, side.bits,
            )
        for step in range(kind.size // LANES):
            at = LANES * step
            own = v_load(kind.costs[<int>OWN] + at)
            partnered = v_max(
                v_sub(
                    v_load(kind.costs[<int>BOTH] + at),
                    v_min(v_load(kind.costs[<int>BOTH] + at), v_load(kind.costs[<int>OTHER] + at)),
                ),
                v_min(own, least),
            )
            partnered = v_pick(
                v_from_bits(load_lane_bits(<uint8_t*>kind.partners + (at >> 3))), partnered, own
            )
            v_store(kind.given + at, v_pick_equal(
                v_load(kind.costs[<int>PLAIN] + at), certain, certain, partnered
            ))
        kind.shot.priors = &kind.conditioned
