# The way of a block of shots, from events and priors to corrections, flips and gaps.
# Leans on engine.pxi and correlated_bp/.
#
# With two linked bases, every shot first takes the quick stages: the other basis is decoded, and
# its flips inform the wanted one. A shot that proves hard there starts again from correlated BP.
#
# Where the parts of faults lie in one matrix, that matrix is both bases. Correlated BP then runs on
# it once, and lets it listen to itself.

cdef enum:
    LEVEL_BYTES = 1 << 23  # of the shots that correlated BP takes at a time


@cython.final
cdef class Stages(Pipeline):
    """`errors` and `whole` make an ErrorTable, and the stages for fragile shots, when needed."""

    cdef Tables tables
    cdef const Plan* plan
    cdef object make_errors, make_whole
    cdef ShotRates rates
    cdef Engine engine_0, engine_1
    cdef CorrelatedBp correlated
    cdef Ensemble ensemble_0, ensemble_1
    cdef Stages whole
    cdef Py_ssize_t bases, first  # the basis that informs the first wanted one
    cdef Py_ssize_t columns[2]
    cdef Py_ssize_t correlated_shots
    cdef Shot* shots
    cdef uint64_t* words  # their readouts and corrections
    cdef Shot** listed
    cdef Shot** hard
    cdef Py_ssize_t* fragile

    def __init__(self, Tables tables not None, errors, whole, Watch watch=None):
        cdef const Plan* plan = &tables.plan
        self.tables, self.plan, self.make_errors, self.make_whole = tables, plan, errors, whole
        self.event_bytes, self.flip_bytes = plan.event_bytes, plan.flip_bytes
        self.correction_bytes = plan.correction_bytes
        self.watch, self.rates = watch or Watch(), ShotRates(tables)
        self.bases, self.first = len(tables.bases), plan.wanted & 1
        for side in range(self.bases):
            self.columns[side] = (<Basis>tables.bases[side]).graph.columns
        self.shots = <Shot*>self.reserve(plan.block, sizeof(Shot))
        self.words = <uint64_t*>self.reserve(plan.block * self.words_of_a_shot(), 8)
        self.listed = <Shot**>self.reserve(plan.block, sizeof(Shot*))
        self.hard = <Shot**>self.reserve(plan.block, sizeof(Shot*))
        self.fragile = <Py_ssize_t*>self.reserve(plan.block, sizeof(Py_ssize_t))
        self.prepare_engines(3 if plan.linked or plan.commits_both else plan.wanted)
        if plan.linked and self.engine_0.bp is not None:
            engines = self.engine_0, self.engine_1
            self.correlated_shots = WIDTH * (
                LEVEL_BYTES // (WIDTH * max(self.columns[0], self.columns[1], 256)) + 2
            )
            self.correlated = CorrelatedBp(
                engines[self.first], engines[1 - self.first], self.rates, plan.wanted == 3,
                self.correlated_shots,
            )

    cdef prepare_engines(self, Py_ssize_t sides):
        if sides & 1 and self.engine_0 is None:
            self.engine_0 = Engine(self.tables, 0, self.rates, self.watch)
        if sides & 2 and self.engine_1 is None and self.bases == 2:
            self.engine_1 = Engine(self.tables, 1, self.rates, self.watch)

    cdef prepare_ensembles(self):
        cdef Engine engine
        engines, ensembles = (self.engine_0, self.engine_1), [None, None]
        for side, engine in enumerate(engines):
            if self.plan.wanted >> side & 1 and engine.doubting:
                other = engines[1 - side] if self.plan.linked else None
                ensembles[side] = Ensemble(engine, other, self.rates, self.watch)
        self.ensemble_0, self.ensemble_1 = ensembles

    cdef prepare_all(self, bint changes):
        if changes and self.rates.table is None:
            self.rates.prepare(self.make_errors(), self.tables.bases)
        self.prepare_ensembles()
        for engine in (self.engine_0, self.engine_1):
            if engine is not None:
                (<Engine>engine).prepare(True, False)
        if self.correlated is not None:
            self.correlated.prepare_single()
        if self.tables.fragile_count:
            self.whole = self.make_whole(self.watch)
            self.whole.prepare_all(changes)

    def take_counts(self):
        counts = [{"review": dict.fromkeys(("spots", "legs", "improvements", "undecided"), 0)}]
        for stage in (self.engine_0, self.engine_1, self.whole):
            if stage is not None:
                counts.append(stage.take_counts())
        for stage in (self.ensemble_0, self.ensemble_1):
            if stage is not None:
                counts.append({"review": stage.take_counts()})
        return added_counts(counts)

    cdef inline Py_ssize_t words_of_a_shot(self) noexcept nogil:
        return self.plan.layout.words + words_for(self.columns[0]) + words_for(self.columns[1])

    cdef int decode(self, const Batch* batch) except -1 nogil:
        return self.decode_some(batch, NULL, batch.count)

    cdef int decode_some(
        self, const Batch* batch, const Py_ssize_t* numbers, Py_ssize_t count
    ) except -1 nogil:
        """Those with these numbers, or else the first."""
        cdef Py_ssize_t index, kept, fragile, done = 0
        if batch.change_starts != NULL and self.rates.table is None:
            with gil:
                self.rates.prepare(self.make_errors(), self.tables.bases)
        if batch.corrections != NULL and self.bases == 2:
            with gil:
                self.prepare_engines(3)
        while done < count:
            kept = fragile = 0
            for index in range(done, min(done + self.plan.block, count)):
                self.listed[kept] = self.read(batch, kept, numbers[index] if numbers else index)
                if self.is_fragile(self.listed[kept]):
                    self.fragile[fragile] = self.listed[kept].number
                    fragile += 1
                else:
                    kept += 1
            self.decode_block(batch, kept)
            if fragile:
                self.decode_whole(batch, fragile)
            done += self.plan.block
        return 0

    cdef Shot* read(self, const Batch* batch, Py_ssize_t place, Py_ssize_t number) noexcept nogil:
        cdef Shot* shot = self.shots + place
        shot.number, shot.readout = number, self.words + place * self.words_of_a_shot()
        shot.reviewed = False
        shot.corrections[0] = shot.readout + self.plan.layout.words
        shot.corrections[1] = shot.corrections[0] + words_for(self.columns[0])
        memcpy(shot.readout, self.tables.start, 8 * self.plan.layout.words)
        if self.event_bytes:
            add_product(
                self.tables.readout, batch.events + number * self.event_bytes, self.event_bytes,
                shot.readout,
            )
        return shot

    cdef bint is_fragile(self, const Shot* shot) noexcept nogil:
        cdef Sparse parts = self.tables.fragile
        cdef Py_ssize_t part, edge
        for part in range(self.tables.fragile_count):
            for edge in range(parts.start[part], parts.start[part + 1]):
                if not has_bit(shot.readout, parts.indices[edge]):
                    break
            else:
                return True
        return False

    cdef int decode_whole(self, const Batch* batch, Py_ssize_t count) except -1 nogil:
        if self.whole is None:
            with gil:
                self.whole = self.make_whole(self.watch)
        return self.whole.decode_some(batch, self.fragile, count)

    cdef int decode_block(self, const Batch* batch, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t index, wanted = self.plan.wanted, every_basis = (1 << self.bases) - 1
        cdef Py_ssize_t others = 0 if self.plan.one_matrix else every_basis & ~wanted
        cdef Py_ssize_t left = 0
        cdef bint gap = batch.gaps != NULL
        cdef Source source = INFORMED if self.plan.linked else PLAIN
        self.rates.start(batch)
        if self.plan.linked:
            self.decode_linked(batch, count)
        else:
            self.run_wanted(Stage(batch, PLAIN, NULL, True, gap), self.listed, count)
        if others and (batch.corrections != NULL or self.plan.commits_both):
            for index in range(count):
                self.listed[left] = self.shots + index
                left += not (self.plan.linked and self.has_both(self.shots + index))
            self.run(others, Stage(batch, source, NULL, True, False), self.listed, left)
            wanted |= others
        for index in range(count):
            self.write(batch, self.shots + index, wanted)
        return 0

    cdef inline bint has_both(self, const Shot* shot) noexcept nogil:
        """For a window, the quick pass's correction of the other basis will do."""
        return shot.reviewed or (self.plan.commits_both and shot.outcomes[self.first] != HARD)

    cdef int decode_linked(self, const Batch* batch, Py_ssize_t count) except -1 nogil:
        cdef const Gates* gates = &self.plan.gates
        cdef const CorrelationSettings* settings = &self.engine_0.basis.correlation
        cdef const Gate* informing = NULL
        cdef const Gate* quick = NULL
        cdef bint gap = batch.gaps != NULL
        cdef Py_ssize_t easy
        if self.correlated is not None:
            informing, quick = &gates.informing, &gates.quick
        easy = self.run(
            1 << self.first, Stage(batch, PLAIN, informing, False, False), self.listed, count
        )
        easy = self.run_wanted(Stage(batch, INFORMED, quick, True, gap), self.listed, easy)
        easy += self.run_correlated(
            Stage(batch, CORRELATED, &gates.correlated, True, gap), self.listed + easy,
            count - easy, settings.first_rounds,
        )
        self.run_correlated(
            Stage(batch, CORRELATED, NULL, True, gap), self.listed + easy, count - easy,
            settings.second_rounds,
        )
        return 0

    cdef Py_ssize_t run_correlated(
        self, Stage stage, Shot** shots, Py_ssize_t count, Py_ssize_t rounds
    ) except -1 nogil:
        """As `run`."""
        cdef Py_ssize_t size, solved, index, easy = 0, done = 0
        while done < count:
            size = min(self.correlated_shots, count - done)
            self.correlated.run(shots + done, size, rounds)
            solved = self.run_wanted(stage, shots + done, size)
            for index in range(done, done + solved):
                shots[easy], shots[index] = shots[index], shots[easy]
                easy += 1
            done += size
        return easy

    cdef Py_ssize_t run_wanted(self, Stage stage, Shot** shots, Py_ssize_t count) except -1 nogil:
        """As `run`, and the ensemble takes up the doubts of the shots that are not HARD."""
        cdef Py_ssize_t index, side, wanted = self.plan.wanted
        count = self.run(wanted, stage, shots, count)
        for index in range(count):
            for side in range(self.bases):
                if not (wanted >> side & 1 and shots[index].doubts[side]):
                    continue
                if self.ensemble_0 is None and self.ensemble_1 is None:
                    with gil:
                        self.prepare_ensembles()
                if side:
                    self.ensemble_1.review(stage, shots[index], wanted == 3)
                else:
                    self.ensemble_0.review(stage, shots[index], wanted == 3)
        return count

    cdef Py_ssize_t run(
        self, Py_ssize_t sides, Stage stage, Shot** shots, Py_ssize_t count
    ) except -1 nogil:
        """Each basis in the bits of `sides`. It moves the HARD shots last, and counts the rest."""
        cdef Py_ssize_t side, index, easy, hard
        for side in range(self.bases):
            if not sides >> side & 1:
                continue
            if side:
                self.engine_1.run(stage, shots, count)
            else:
                self.engine_0.run(stage, shots, count)
            easy = hard = 0
            for index in range(count):
                self.hard[hard], shots[easy] = shots[index], shots[index]
                if shots[easy].outcomes[side] == HARD:
                    hard += 1
                else:
                    easy += 1
            memcpy(shots + easy, self.hard, hard * sizeof(Shot*))
            count = easy
        return count

    cdef void write(self, const Batch* batch, Shot* shot, Py_ssize_t sides) noexcept nogil:
        cdef const ReadoutOffsets* layout = &self.plan.layout
        cdef Py_ssize_t side, size, at = self.plan.first_correction_byte
        cdef bint converged = not count_ones(
            shot.readout + layout.parities, layout.heralds - layout.parities
        )
        cdef double gap = INFINITY
        for side in range(self.bases - self.plan.one_matrix):
            size = (self.columns[side] + 7) >> 3
            if sides >> side & 1 and (self.plan.wanted >> side & 1 or batch.corrections != NULL):
                converged &= shot.outcomes[side] == CONVERGED
            if sides >> side & 1 and batch.flips != NULL:
                add_product(
                    self.engine_1.basis.observables if side else self.engine_0.basis.observables,
                    shot.corrections[side], size, shot.readout,
                )
            if self.plan.wanted >> side & 1 and batch.gaps != NULL:
                gap = min(gap, shot.gaps[side])
            if batch.corrections != NULL:
                memcpy(
                    batch.corrections + shot.number * self.correction_bytes + at,
                    shot.corrections[side], size,
                )
            at += size
        batch.converged[shot.number] = converged
        if batch.flips != NULL:
            memcpy(batch.flips + shot.number * self.flip_bytes, shot.readout, self.flip_bytes)
        if batch.gaps != NULL:
            self.rates.turn_to(shot)
            gap = min(gap, self.rates.unseen_gap(self.plan.unseen_gap))
            batch.gaps[shot.number] = gap if converged else 0
