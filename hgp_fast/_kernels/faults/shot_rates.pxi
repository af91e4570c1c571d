# What a shot's heralds, and the caller's other rates for some errors, do to the rates of parts.
# Leans on tables.pxi.
#
# Rates are added up as integers, so that a change costs only its own size, and leaves no trace of
# its order. That is right to first order for independent errors, and exact for exclusive cases.

cdef double CERTAINTY = 2.0 ** 50


cdef inline int64_t fixed(double rate) noexcept nogil:
    return <int64_t>(rate * CERTAINTY) + (rate > 0)


@cython.final
cdef class ErrorTable(Scratch):
    """From the model's errors to its merged faults, and on to their parts. -1 stands for none."""

    cdef Py_ssize_t errors, faults
    cdef int64_t* rates
    cdef int32_t* fault_of
    cdef int32_t* herald_of
    cdef Sparse cases  # [herald, error]
    cdef int32_t* part_of[2]
    cdef int32_t* link_faults[2]
    cdef int32_t* unseen  # the faults that have no part, and then -1

    def __init__(self, const double[::1] rates, fault_of, herald_of, cases, parts_of, link_faults):
        cdef Py_ssize_t error
        self.errors, self.faults = len(rates), len(parts_of[0])
        self.rates = <int64_t*>self.reserve(self.errors, 8)
        for error in range(self.errors):
            self.rates[error] = fixed(rates[error])
        self.fault_of = <int32_t*>self.copy_of(fault_of, "i4")
        self.herald_of = <int32_t*>self.copy_of(herald_of, "i4")
        self.cases = sparse_copy(self, cases, False)
        for side in range(2):
            self.part_of[side] = <int32_t*>self.copy_of(parts_of[side], "i4")
            self.link_faults[side] = <int32_t*>self.copy_of(link_faults[side], "i4")
        unseen = np.flatnonzero(np.maximum(parts_of[0], parts_of[1]) < 0)
        self.unseen = <int32_t*>self.copy_of(np.append(unseen, -1), "i4")


cdef struct PartRate:
    int64_t plain, lone
    bint changed


cdef struct Change:
    int64_t amount
    int32_t fault
    bint apart  # it raises the fault's parts each by itself, as a herald does


@cython.final
cdef class ShotRates(Scratch):
    """The rates of one shot at a time."""

    cdef const Batch* batch
    cdef const Shot* shot
    cdef Py_ssize_t first_herald, herald_words
    cdef bint one_matrix
    cdef const uint64_t* heralds  # that have fired, and whose cases keep the model's rates
    cdef int32_t* changed[2]  # parts
    cdef Py_ssize_t changed_count[2]
    # Only once a batch has had changes:
    cdef ErrorTable table
    cdef int64_t* fault_rates
    cdef PartRate* parts[2]
    cdef int64_t* case_changes  # [error]
    cdef uint64_t* kept_heralds
    cdef Change* log
    cdef Py_ssize_t logged

    def __init__(self, Tables tables):
        self.first_herald, self.one_matrix = tables.plan.layout.heralds, tables.plan.one_matrix
        self.herald_words = tables.plan.layout.syndromes[0] - self.first_herald

    cdef prepare(self, ErrorTable table, list bases):
        cdef Py_ssize_t error
        self.table, self.fault_rates = table, <int64_t*>self.allocate(table.faults, 8)
        for side, basis in enumerate(bases):
            columns = (<Basis>basis).graph.columns
            self.parts[side] = <PartRate*>self.allocate(columns, sizeof(PartRate))
            self.changed[side] = <int32_t*>self.reserve(columns, 4)
        self.case_changes = <int64_t*>self.allocate(table.errors, 8)
        self.kept_heralds = <uint64_t*>self.reserve(self.herald_words, 8)
        self.log = <Change*>self.reserve(table.errors, sizeof(Change))
        for error in range(table.errors):
            if table.herald_of[error] < 0 and table.fault_of[error] >= 0:
                self.apply(Change(table.rates[error], table.fault_of[error], False))
        self.forget()

    cdef void start(self, const Batch* batch) noexcept nogil:
        """Before each block of shots."""
        self.forget()
        self.batch, self.shot = batch, NULL

    cdef void forget(self) noexcept nogil:
        cdef Py_ssize_t index, side
        for index in range(self.logged):
            self.log[index].amount *= -1
            self.apply(self.log[index])
        self.logged = 0
        for side in range(2):
            for index in range(self.changed_count[side]):
                self.parts[side][self.changed[side][index]].changed = False
            self.changed_count[side] = 0

    cdef void turn_to(self, const Shot* shot) noexcept nogil:
        cdef const Batch* batch = self.batch
        cdef Py_ssize_t index, error, herald, row = 0 if batch.shared_priors else shot.number
        cdef int64_t amount
        if self.shot == shot or (self.shot and batch.shared_priors and not self.herald_words):
            return
        self.shot, self.heralds = shot, shot.readout + self.first_herald
        if batch.change_starts == NULL:
            return
        self.forget()
        memcpy(self.kept_heralds, self.heralds, 8 * self.herald_words)
        for index in range(
            first_change(batch, row, batch.first_error),
            first_change(batch, row, batch.first_error + self.table.errors),
        ):
            error = batch.changed_errors[index] - batch.first_error
            amount = fixed(batch.changed_rates[index]) - self.table.rates[error]
            herald = self.table.herald_of[error]
            if herald < 0:
                self.change(error, amount, False)
            elif amount and has_bit(self.heralds, herald):
                self.case_changes[error] = amount
                self.kept_heralds[herald >> 6] &= ~bit_of(herald)
        for index in range(self.herald_words):
            self.weigh_cases(index, self.heralds[index] ^ self.kept_heralds[index])
        self.heralds = self.kept_heralds

    cdef void weigh_cases(self, Py_ssize_t word, uint64_t heralds) noexcept nogil:
        """One case of each has happened."""
        cdef Sparse cases = self.table.cases
        cdef Py_ssize_t herald, index, error
        cdef double total
        while heralds:
            herald, total = 64 * word + lowest_bit(heralds), 0
            heralds &= heralds - 1
            for index in range(cases.start[herald], cases.start[herald + 1]):
                error = cases.indices[index]
                self.case_changes[error] += self.table.rates[error]
                total += self.case_changes[error]
            for index in range(cases.start[herald], cases.start[herald + 1]):
                error = cases.indices[index]
                self.change(error, fixed(self.case_changes[error] / max(total, 1)), True)
                self.case_changes[error] = 0
            if not total:
                toggle_bit(self.kept_heralds, herald)

    cdef inline void change(self, Py_ssize_t error, int64_t amount, bint apart) noexcept nogil:
        if amount and self.table.fault_of[error] >= 0:
            self.log[self.logged] = Change(amount, self.table.fault_of[error], apart)
            self.apply(self.log[self.logged])
            self.logged += 1

    cdef inline void apply(self, Change change) noexcept nogil:
        cdef Py_ssize_t end, part
        cdef bint alone
        if not change.apart:
            self.fault_rates[change.fault] += change.amount
        for end in range(2):
            part = self.table.part_of[end][change.fault]
            if part < 0:
                continue
            alone = change.apart or self.table.part_of[1 - end][change.fault] < 0
            self.add(end, part, change.amount, alone)
            if self.one_matrix:
                self.add(1 - end, part, change.amount, alone)

    cdef inline void add(
        self, Py_ssize_t side, Py_ssize_t part, int64_t amount, bint alone
    ) noexcept nogil:
        cdef PartRate* rate = self.parts[side] + part
        rate.plain += amount
        rate.lone += amount * alone
        if not rate.changed:
            rate.changed, self.changed[side][self.changed_count[side]] = True, part
            self.changed_count[side] += 1

    cdef inline bint is_changed(self, Py_ssize_t side, Py_ssize_t part) noexcept nogil:
        return self.changed_count[side] and self.parts[side][part].changed

    cdef inline double plain_rate(self, Py_ssize_t side, Py_ssize_t part) noexcept nogil:
        return min(self.parts[side][part].plain / CERTAINTY, 0.5)

    cdef inline double lone_rate(self, Py_ssize_t side, Py_ssize_t part) noexcept nogil:
        return min(self.parts[side][part].lone / CERTAINTY, 0.5)

    cdef inline double link_rate(self, Py_ssize_t side, Py_ssize_t link) noexcept nogil:
        return self.fault_rates[self.table.link_faults[side][link]] / CERTAINTY

    cdef double unseen_gap(self, double usual) noexcept nogil:
        """The cost of the likeliest fault that fires no detector."""
        cdef int64_t most = 0
        cdef Py_ssize_t index = 0
        cdef bint changed = False
        for index in range(self.logged):
            changed |= (
                self.table.part_of[0][self.log[index].fault] < 0
                and self.table.part_of[1][self.log[index].fault] < 0
            )
        if not changed:
            return usual
        index = 0
        while self.table.unseen[index] >= 0:
            most = max(most, self.fault_rates[self.table.unseen[index]])
            index += 1
        return log_ratio(log_ratios(), most / CERTAINTY) if most else INFINITY

    cdef void write_levels(
        self, Basis basis, Py_ssize_t side, uint8_t* lone, uint8_t* plain, uint8_t* link_costs,
        Py_ssize_t stride,
    ) noexcept nogil:
        """Over the model's own. `link_costs` is not touched where no part has changed."""
        cdef double per_nat = basis.correlation.per_nat
        cdef Py_ssize_t index, part, herald, link
        cdef uint64_t word
        cdef uint8_t* level
        for index in range(self.changed_count[side]):
            part = self.changed[side][index]
            lone[stride * part] = level_of(self.lone_rate(side, part), per_nat)
            plain[stride * part] = level_of(self.plain_rate(side, part), per_nat)
            for link in range(basis.links.start[part], basis.links.start[part + 1]):
                link_costs[stride * link] = min(
                    level_of(self.link_rate(side, link), per_nat) - <int>EVEN_LEVEL + 1, 127
                )
        for index in range(self.herald_words):
            word = self.heralds[index]
            while word:
                herald = 64 * index + lowest_bit(word)
                word &= word - 1
                for link in range(basis.heralds.start[herald], basis.heralds.start[herald + 1]):
                    level = lone + stride * basis.heralds.indices[link]
                    level[0] = min(level[0], basis.herald_levels[link])


cdef inline int level_of(double rate, double per_nat) noexcept nogil:
    if rate == 0:
        return 255
    return min(<int>(<int>EVEN_LEVEL + 0.5 + per_nat * log_ratio(log_ratios(), rate)), 255)
