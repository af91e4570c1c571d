# The `retry` stage: decode a halted or doubtful shot again, and keep the cheapest parts.
# Leans on the other files here, bp/stage.pxi, ssf/stage.pxi and common/memory.pxi.
#
# An attempt is a leg of BP with memory. Its guess is finished in two ways that fail in different
# places: by line repair, which sees a whole line at once, and by regions, which turn corners.

cdef enum:
    RETRY_RUNS, ATTEMPTS, IMPROVEMENTS


cdef struct RetrySettings:
    Py_ssize_t attempts, agreements, calm, calm_if_agreed, least_doubt, doubt_per_round
    Py_ssize_t slight_doubt, strong_doubt, most_doubt
    Py_ssize_t damping, rounds, patience, least_strength, most_strength
    Py_ssize_t light_weight, hopeless_weight, region_period
    Effort effort


@cython.final
cdef class Retry(Stage):
    """Both settings are from _decoders/product/stages/retry.py. `ssf` may be None."""

    counter_names = ("runs", "attempts", "improvements")

    cdef RetrySettings careful, brisk
    cdef const RetrySettings* settings  # one of those
    cdef Bp bp
    cdef Ssf ssf
    cdef Repair repair
    cdef Regions regions
    cdef Shot guess, trial
    cdef uint64_t* syndrome
    cdef uint8_t* mixed_in
    cdef uint16_t* strength_at  # [row of 64 bytes in `mixed_in`]: where this leg's strengths start
    cdef const uint8_t* strengths[2]  # the careful, and the brisk
    cdef bint slight  # the doubt is, and no attempt has confirmed it
    cdef Py_ssize_t agreed, calm  # equal answers, and tries with regions, since an improvement

    def __init__(self, Grid grid, careful, brisk, Bp bp not None, Ssf ssf, Repair repair not None):
        self.settles_doubt = self.solves_erasures = True
        self.careful, self.brisk = careful, brisk
        self.bp, self.ssf, self.repair = bp, ssf, repair
        self.regions = Regions(grid, self.watch)
        self.syndrome = <uint64_t*>self.allocate(check_words(&self.sides[0]), 8)
        self.mixed_in = <uint8_t*>self.reserve(first_byte(self.sides, 2), 1)
        self.strength_at = <uint16_t*>self.reserve(first_byte(self.sides, 2) >> 6, 2)
        self.strengths[0] = draw_strengths(
            self, self.careful.least_strength, self.careful.most_strength
        )
        self.strengths[1] = draw_strengths(
            self, self.brisk.least_strength, self.brisk.most_strength
        )
        grid.furnish(self, &self.guess)
        grid.furnish(self, &self.trial)

    cdef int run(self, Shot* shot) except -1 nogil:
        cdef Py_ssize_t attempt
        self.settings = &self.brisk
        if shot.weight or not shot.priors.uniform or self.doubt_in(shot) >= self.brisk.most_doubt:
            self.settings = &self.careful
        if not (shot.weight or self.is_doubtful(shot)):
            return 0
        self.counts[RETRY_RUNS] += 1
        self.bp.damping = self.settings.damping
        self.recover_syndrome(shot)
        self.regions.use_priors(shot.priors)
        self.guess.priors = self.trial.priors = shot.priors
        self.calm = 0
        # An answer that is only a little doubtful counts as one agreement with itself.
        self.agreed = not shot.weight and self.doubt_in(shot) < self.settings.strong_doubt
        self.slight = self.doubt_in(shot) < self.settings.slight_doubt
        if shot.priors.only_erasures:
            # Any solution within the erasure is as likely as any other.
            self.run_leg(0)
            self.regions.solve(&self.guess, Effort(0, 0, 0, 0, 0))
            if self.guess.weight <= shot.weight:
                copy_shot(self.sides, shot, &self.guess)
        else:
            for attempt in range(self.settings.attempts):
                self.run_leg(attempt)
                if self.finish_guess(shot, attempt):
                    break
            if shot.weight:
                copy_shot(self.sides, &self.trial, shot)
                self.regions.solve(&self.trial, self.settings.effort)
                self.offer(shot, &self.trial)
        shot.doubt = 0
        return 0

    cdef int finish_guess(self, Shot* shot, Py_ssize_t attempt) except -1 nogil:
        """1 if the shot needs no more attempts."""
        cdef const RetrySettings* settings = self.settings
        cdef Py_ssize_t weight = self.guess.weight
        cdef bint light = weight <= settings.light_weight
        if weight > settings.hopeless_weight:
            return 0
        if not light:
            copy_shot(self.sides, &self.trial, &self.guess)
            if self.ssf is not None:
                self.ssf.run(&self.trial)
            if self.trial.weight:
                self.repair.run(&self.trial)
        # A heavy residual needs a large region, which costs as much as several legs.
        if light or (attempt + 1) % settings.region_period == 0:
            if weight:
                self.regions.solve(&self.guess, settings.effort)
            self.calm += 1
            self.offer(shot, &self.guess)
        if not light:
            self.offer(shot, &self.trial)
        if self.slight and self.calm:
            return 1
        return self.agreed >= settings.agreements or self.calm >= (
            settings.calm_if_agreed if self.agreed else settings.calm
        )

    cdef void offer(self, Shot* shot, const Shot* rival) noexcept nogil:
        cdef Verdict verdict = Verdict(True, rival.weight == 0)
        if rival.weight < shot.weight:
            copy_shot(self.sides, shot, rival)
        else:
            verdict = self.regions.merge(shot, rival)
        self.counts[IMPROVEMENTS] += verdict.improved
        if verdict.improved:
            self.calm, self.slight = 0, False
        self.agreed = (0 if verdict.improved else self.agreed) + verdict.matched

    cdef inline Py_ssize_t doubt_in(self, const Shot* shot) noexcept nogil:
        return shot.doubt + (self.settings.doubt_per_round * min(shot.half_rounds, 32) >> 1)

    cdef bint is_doubtful(self, const Shot* shot) noexcept nogil:
        cdef Py_ssize_t s, index
        cdef uint64_t word
        if shot.doubt and self.doubt_in(shot) >= self.settings.least_doubt:
            return True
        for s in range(2 * shot.priors.any_certain):
            for index in range(bit_words(&self.sides[s])):
                word = shot.flips[s][index]
                while word:
                    if shot.priors.cost[s][64 * index + lowest_bit(word)] == CERTAIN_COST:
                        return True
                    word &= word - 1
        return False

    cdef void recover_syndrome(self, const Shot* shot) noexcept nogil:
        cdef const Side* side
        cdef Py_ssize_t s, plane
        for s in range(2):
            side = &self.sides[s]
            for plane in range(side.planes):
                parities(
                    side, shot.flips[s] + plane * side.bit_rows,
                    self.trial.residual[s] + plane * side.check_rows,
                )
        side = &self.sides[0]
        transpose_bits(self.trial.residual[1], self.syndrome, side.lanes, side.checks)
        xor_matrix(self.syndrome, self.trial.residual[0], check_words(side))
        xor_matrix(self.syndrome, shot.residual[0], check_words(side))

    cdef int run_leg(self, Py_ssize_t attempt) except -1 nogil:
        """Leaves the guess with the lightest residual, and the posterior for local OSD."""
        cdef Shot* guess = &self.guess
        cdef Py_ssize_t half, s, last_progress = 0
        self.counts[ATTEMPTS] += 1
        restart_shot(self.sides, guess, self.syndrome)
        for s in range(2):
            if attempt == 0:
                self.bp.believe(s, guess.priors.cost[s])
            self.remember_side(s, attempt, True)
        self.bp.start(guess)
        for half in range(2 * self.settings.rounds):
            s = (attempt + half) & 1
            if half >= 2:
                self.remember_side(s, attempt, False)
            self.bp.half_round(guess, s, half, False)
            self.update_trust(s, half < 2)
            if half and self.bp.keep_if_lighter(guess):
                last_progress = half
            if half and (
                guess.weight == 0 or half - last_progress >= self.settings.patience + guess.weight
            ):
                break
        self.bp.finish(guess)
        return self.watch.note_work(half * self.grid.num_qubits >> 3)

    cdef void remember_side(self, Py_ssize_t s, Py_ssize_t attempt, bint opening) noexcept nogil:
        """The strengths depend on the attempt and the qubit alone."""
        cdef const Side* side = &self.sides[s]
        cdef const uint8_t* costs = self.guess.priors.cost[s]
        cdef Bank* bank = &self.bp.banks[s]
        cdef uint8_t* beliefs = bank.beliefs
        cdef uint8_t* mixed_in = self.mixed_in + first_byte(self.sides, s)
        cdef const uint8_t* strengths = self.strengths[self.settings == &self.brisk]
        cdef uint16_t* strength_at = self.strength_at + (first_byte(self.sides, s) >> 6)
        cdef Py_ssize_t block, bit, at, bits = side.bits
        for at in range(bit_words(side) if opening else 0):
            strength_at[at] = strength_place(2 * attempt + s, at)
        for block in range(bank.blocks):
            at = byte_of(side.bit_rows, 0, block * LANES)
            for bit in range(bits):
                remember(
                    beliefs + at, mixed_in + at, v_load(costs + at),
                    v_load(strengths + strength_at[at >> 6] + (at & 63)), opening,
                )
                at += 64

    cdef void update_trust(self, Py_ssize_t s, bint opening) noexcept nogil:
        cdef const Side* side = &self.sides[s]
        cdef const uint8_t* beliefs = self.bp.banks[s].beliefs
        cdef uint8_t* posterior = self.regions.posterior + first_byte(self.sides, s)
        cdef Py_ssize_t block, bit, at
        for block in range(self.bp.banks[s].blocks):
            at = byte_of(side.bit_rows, 0, block * LANES)
            for bit in range(side.bits):
                if opening:
                    v_store(posterior + at, posterior_of(v_load(beliefs + at)))
                else:
                    v_store(
                        posterior + at, next_posterior(v_load(posterior + at), v_load(beliefs + at))
                    )
                at += 64
