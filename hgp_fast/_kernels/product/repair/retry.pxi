# Decode a halted or doubtful shot again, from jittered priors, and keep the cheapest parts.
# Leans on the other files here, bp/stage.pxi and ssf/stage.pxi.

cdef enum:
    RETRY_RUNS, ATTEMPTS, IMPROVEMENTS
    # Each prior moves by -3 to +12: the upward drift keeps BP from seeing errors everywhere.
    JITTER_MASK = 15
    JITTER_DROP = 3
    NOISE_BITS = 13


@cython.final
cdef class Retry(Stage):
    """`settings` is a hgp_fast._stages.retry.Settings. `ssf` may be None."""

    counter_names = ("runs", "attempts", "improvements")

    cdef Bp bp
    cdef Ssf ssf
    cdef Repair repair
    cdef LocalSolver solver
    cdef Merger merger
    cdef Py_ssize_t attempts, agreements, least_doubt, solver_period, hopeless_weight
    cdef Shot trial
    cdef uint64_t* syndrome
    cdef uint8_t* noise

    def __init__(self, Grid grid, settings, Bp bp not None, Ssf ssf, Repair repair not None):
        cdef uint64_t index
        self.settles_doubt = True
        self.bp, self.ssf, self.repair = bp, ssf, repair
        self.solver, self.merger = LocalSolver(bp), Merger(grid)
        self.attempts, self.agreements = settings.attempts, settings.agreements
        self.least_doubt = round(settings.least_doubt * TYPICAL_COST)
        self.solver_period, self.hopeless_weight = settings.solver_period, settings.hopeless_weight
        self.syndrome = <uint64_t*>self.allocate(check_words(&self.sides[0]), 8)
        for s in range(2):
            self.trial.residual[s] = <uint64_t*>self.allocate(check_words(&self.sides[s]), 8)
            self.trial.flips[s] = <uint64_t*>self.allocate(bit_words(&self.sides[s]), 8)
        self.noise = <uint8_t*>self.allocate((1 << NOISE_BITS) + 64, 1)
        for index in range((1 << NOISE_BITS) + 64):
            self.noise[index] = mix(index) & JITTER_MASK

    cdef int run(self, Shot* shot) except -1 nogil:
        cdef Py_ssize_t attempt, agreed = 0
        if not shot.weight and shot.doubt < self.least_doubt and not self.flips_certain(shot):
            return 0
        self.counts[RETRY_RUNS] += 1
        self.recover_syndrome(shot)
        self.trial.priors = shot.priors
        for attempt in range(self.attempts):
            self.counts[ATTEMPTS] += 1
            self.run_attempt(attempt)
            if self.trial.weight < shot.weight:
                self.adopt_trial(shot)
                self.counts[IMPROVEMENTS] += 1
                agreed = 1
            elif self.trial.weight == 0:
                self.merger.merge(shot, &self.trial)
                self.counts[IMPROVEMENTS] += self.merger.improved
                agreed = (0 if self.merger.improved else agreed) + self.merger.matched
                if self.merger.matched and (
                    agreed >= self.agreements or self.trial.doubt < self.least_doubt
                ):
                    break
        shot.doubt = 0
        return 0

    cdef bint flips_certain(self, const Shot* shot) noexcept nogil:
        cdef Py_ssize_t s, index
        cdef uint64_t word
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

    cdef int run_attempt(self, Py_ssize_t attempt) except -1 nogil:
        cdef Shot* trial = &self.trial
        cdef Py_ssize_t s
        memcpy(trial.residual[0], self.syndrome, 8 * check_words(&self.sides[0]))
        mirror_residual(self.sides, trial, 0)
        trial.weight, trial.doubt = residual_weight(&self.sides[0], self.syndrome), 0
        for s in range(2):
            memset(trial.flips[s], 0, 8 * bit_words(&self.sides[s]))
            self.jitter(s, attempt)
        self.bp.run_layered(trial, attempt & 1, self.bp.opening_summary(attempt & 1))
        # Erasures stall BP on sets that only elimination solves, however many checks they leave.
        if trial.priors.any_certain and attempt % 2 == 0:
            self.solve_locally()
        if trial.weight > self.hopeless_weight:
            return 0
        if (attempt + 1) % self.solver_period == 0:
            self.solve_locally()
        if trial.weight and self.ssf is not None:
            self.ssf.run(trial)
        if trial.weight:
            self.repair.run(trial)
        self.solve_locally()
        return 0

    cdef inline void solve_locally(self) noexcept nogil:
        if self.trial.weight:
            self.solver.solve(&self.trial)
            self.trial.doubt += self.least_doubt

    cdef void jitter(self, Py_ssize_t s, Py_ssize_t attempt) noexcept nogil:
        """Set BP's beliefs. The noise depends on the attempt and the qubit alone."""
        cdef const Side* side = &self.sides[s]
        cdef const uint8_t* costs = self.trial.priors.cost[s]
        cdef Bank* bank = &self.bp.banks[s]
        cdef Py_ssize_t block, bit, at
        cdef uint64_t start
        for block in range(bank.blocks):
            for bit in range(side.bits):
                at = byte_of(side.bit_rows, bit, block * LANES)
                start = mix((attempt << 33) + (s << 32) + (at >> 6)) >> (64 - NOISE_BITS)
                v_store(bank.beliefs + at, v_add_saturated(
                    v_load(costs + at),
                    v_sub(v_load(self.noise + start + (at & 63)), v_set(JITTER_DROP)),
                ))

    cdef void adopt_trial(self, Shot* shot) noexcept nogil:
        cdef Py_ssize_t s
        shot.weight = self.trial.weight
        for s in range(2):
            memcpy(shot.residual[s], self.trial.residual[s], 8 * check_words(&self.sides[s]))
            memcpy(shot.flips[s], self.trial.flips[s], 8 * bit_words(&self.sides[s]))
