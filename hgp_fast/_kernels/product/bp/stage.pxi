# The `bp` stage: its schedules, and when it stops.
# Leans on messages.pxi and bit_matrix.pxi.

cdef enum:
    BP_RUNS, BP_HALF_ROUNDS


@cython.final
cdef class Bp(Stage):
    """Min-sum belief propagation. A half round updates one side."""

    counter_names = ("runs", "half_rounds")

    cdef Bank banks[2]
    cdef bint flooding
    cdef Py_ssize_t rounds, patience, first_side
    cdef uint16_t damping
    cdef vec* spill
    cdef uint8_t* old_beliefs
    cdef uint8_t* uniform_summary  # what the first side hears at first, when all priors are equal
    cdef uint64_t* mirrored_parity  # side 1's, as side 0 sees it
    cdef uint64_t* kept_parity  # the syndrome of the kept guess, unless that leaves nothing

    def __init__(self, Grid grid, settings, Shortcut shortcut=None):
        """`settings` is a hgp_fast._decoders.product.stages.bp.Settings."""
        cdef const Side* sides = self.sides
        cdef Bank* bank
        self.flooding, self.rounds = settings.flooding, settings.rounds
        self.patience, self.damping = settings.patience, settings.damping
        self.first_side, self.shortcut = settings.first_side, shortcut
        for s in range(2):
            bank = &self.banks[s]
            bank.blocks = (sides[s].lanes + LANES - 1) // LANES
            bank.edges = sides[s].check_start[sides[s].checks]
            bank.beliefs = <uint8_t*>self.allocate(bit_words(&sides[s]), 64)
            bank.messages = <uint8_t*>self.allocate(bank.blocks * bank.edges, LANES)
            bank.summary_out = <uint8_t*>self.allocate(check_words(&sides[s]), 64)
            bank.summary_in = <uint8_t*>self.allocate(check_words(&sides[s]), 64)
            bank.parity = <uint64_t*>self.allocate(check_words(&sides[s]), 8)
            bank.guess = <uint64_t*>self.allocate(bit_words(&sides[s]), 8)
            bank.spare = <uint64_t*>self.allocate(bit_words(&sides[s]), 8)
            memset(bank.beliefs, TYPICAL_COST, 64 * bit_words(&sides[s]))
        self.kept_parity = <uint64_t*>self.allocate(check_words(&sides[0]), 8)
        self.mirrored_parity = <uint64_t*>self.allocate(check_words(&sides[0]), 8)
        self.spill = <vec*>self.allocate(
            max(sides[0].max_check_degree, sides[1].max_check_degree), LANES
        )
        self.uniform_summary = <uint8_t*>self.allocate(check_words(&sides[self.first_side]), 64)
        memcpy(
            self.uniform_summary, self.opening_summary(self.first_side),
            64 * check_words(&sides[self.first_side]),
        )
        if self.flooding:
            self.old_beliefs = <uint8_t*>self.allocate(
                max(bit_words(&sides[0]), bit_words(&sides[1])), 64
            )

    cdef int run(self, Shot* shot) except -1 nogil:
        cdef Py_ssize_t s
        for s in range(2):
            self.believe(s, shot.priors.cost[s])
        if self.flooding:
            self.run_flooding(shot)
        else:
            self.run_layered(shot)
        return 0

    cdef void believe(self, Py_ssize_t s, const uint8_t* costs) noexcept nogil:
        cdef const Side* side = &self.sides[s]
        cdef Py_ssize_t plane, at
        for plane in range(side.planes):
            at = 64 * plane * side.bit_rows
            memcpy(self.banks[s].beliefs + at, costs + at, 64 * side.bits)

    cdef const uint8_t* opening_summary(self, Py_ssize_t s) noexcept nogil:
        """What side `s` hears of the other's beliefs before any message is sent."""
        summarise_checks(&self.sides[1 - s], &self.banks[1 - s], self.spill, True)
        return self.summary_for(s)

    cdef inline const uint8_t* summary_for(self, Py_ssize_t s) noexcept nogil:
        transpose_bytes(
            self.banks[1 - s].summary_out, self.banks[s].summary_in,
            self.sides[1 - s].checks, self.sides[1 - s].lanes,
        )
        return self.banks[s].summary_in

    cdef void run_layered(self, Shot* shot) noexcept nogil:
        """The shot gets the best guess on the way."""
        cdef Py_ssize_t half, last_progress = 0
        self.start(shot)
        for half in range(2 * self.rounds):
            self.half_round(shot, (self.first_side + half) & 1, half, shot.priors.uniform)
            if half == 0:
                continue
            if self.keep_if_lighter(shot):
                last_progress = half
            if should_stop(shot.weight, half - last_progress, self.patience):
                break
        shot.half_rounds = half + 1
        self.finish(shot)

    cdef inline void half_round(
        self, const Shot* shot, Py_ssize_t s, Py_ssize_t half, bint uniform_start
    ) noexcept nogil:
        """Layered, on side `s`. `half` counts from the `start`."""
        cdef const uint8_t* heard = self.uniform_summary
        if half:
            heard = self.summary_for(s)
        elif not uniform_start:
            heard = self.opening_summary(s)
        if half < 2:
            answer_each_check(
                &self.sides[s], &self.banks[s], heard, NULL, self.spill, self.damping, OPENING
            )
        else:
            answer_each_check(
                &self.sides[s], &self.banks[s], heard, NULL, self.spill, self.damping, LAYERED
            )
        self.end_half_round(shot, s)
        self.update_guess(s)

    cdef inline bint keep_if_lighter(self, Shot* shot) noexcept nogil:
        """Once both sides have had a half round."""
        cdef Py_ssize_t weight = self.weight_left()
        if weight >= shot.weight:
            return False
        self.keep_guess(shot, weight)
        return True

    cdef void run_flooding(self, Shot* shot) noexcept nogil:
        """The paper's schedule: all checks at once, for a fixed number of rounds."""
        cdef Py_ssize_t s, _round
        cdef Bank* banks = self.banks
        self.start(shot)
        for s in range(2):
            memset(banks[s].messages, 0, banks[s].blocks * banks[s].edges * LANES)
        for _round in range(self.rounds):
            for s in range(2):
                summarise_checks(&self.sides[s], &banks[s], self.spill, False)
                self.summary_for(1 - s)
            for s in range(2):
                memcpy(self.old_beliefs, banks[s].beliefs, 64 * bit_words(&self.sides[s]))
                self.believe(s, shot.priors.cost[s])
                answer_each_check(
                    &self.sides[s], &banks[s], banks[s].summary_in, self.old_beliefs, self.spill,
                    self.damping, FLOODING,
                )
                self.end_half_round(shot, s)
        for s in range(2):
            self.update_guess(s)
        self.keep_guess(shot, self.weight_left())
        self.finish(shot)

    cdef inline void start(self, const Shot* shot) noexcept nogil:
        cdef Py_ssize_t s
        self.counts[BP_RUNS] += 1
        for s in range(2):
            self.banks[s].syndrome = shot.residual[s]
            self.banks[s].kept = NULL

    cdef inline void end_half_round(self, const Shot* shot, Py_ssize_t s) noexcept nogil:
        self.counts[BP_HALF_ROUNDS] += 1
        if shot.priors.any_certain:
            restore_certain(&self.sides[s], &self.banks[s], shot.priors.cost[s])

    cdef inline void update_guess(self, Py_ssize_t s) noexcept nogil:
        cdef const Side* side = &self.sides[s]
        take_guess(side, &self.banks[s])
        if s:
            transpose_bits(self.banks[1].parity, self.mirrored_parity, side.checks, side.lanes)

    cdef inline Py_ssize_t weight_left(self) noexcept nogil:
        """The checks that the present guess leaves unsatisfied."""
        cdef const Side* side = &self.sides[0]
        cdef const uint64_t* syndrome = self.banks[0].syndrome
        cdef const uint64_t* parity = self.banks[0].parity
        cdef const uint64_t* mirrored = self.mirrored_parity
        cdef Py_ssize_t plane, at, weight = 0
        for plane in range(side.planes):
            for at in range(plane * side.check_rows, plane * side.check_rows + side.checks):
                weight += popcount(syndrome[at] ^ parity[at] ^ mirrored[at])
        return weight

    cdef inline void keep_guess(self, Shot* shot, Py_ssize_t weight) noexcept nogil:
        cdef Py_ssize_t words = check_words(&self.sides[0])
        shot.weight = weight
        self.banks[0].kept, self.banks[1].kept = self.banks[0].guess, self.banks[1].guess
        if weight:
            memcpy(self.kept_parity, self.banks[0].parity, 8 * words)
            xor_matrix(self.kept_parity, self.mirrored_parity, words)

    cdef inline void finish(self, Shot* shot) noexcept nogil:
        cdef Py_ssize_t s
        if self.banks[0].kept == NULL:
            return
        if shot.weight:
            xor_matrix(shot.residual[0], self.kept_parity, check_words(&self.sides[0]))
            mirror_residual(self.sides, shot, 0)
        else:
            for s in range(2):
                memset(shot.residual[s], 0, 8 * check_words(&self.sides[s]))
        for s in range(2):
            xor_matrix(shot.flips[s], self.banks[s].kept, bit_words(&self.sides[s]))
