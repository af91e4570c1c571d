# Light logicals of a code whose hook errors are columns too, by a walk on information sets
# (Canteaut and Chabaud, 1998). Leans on known_logicals.pxi.
#
# Each column outside the set is stored as the members that it is the sum of, and then a word that
# is not 0 if that cycle is a logical. The walk tries one such cycle, and the sums of two.

cdef enum:
    MOST_WINDOW = 12
    MOST_SIGHTINGS = 1024


# A check's gate on a qubit of some fault.
cdef struct Sighting:
    int32_t check
    int32_t fault
    int32_t lead  # of the error on the gate, if the fault is at time 0
    int32_t partner  # the only other by that check; or -1 for none, and -2 for several


@cython.final
cdef class InformationSets(Scratch):
    cdef KnownLogicals known
    cdef Py_ssize_t qubits, rank, words, stride, checks, outside, columns, period
    cdef uint64_t* of_qubit
    cdef uint64_t* cycles
    cdef uint64_t* keys  # of the column's hook, or 0
    cdef uint64_t* sums
    cdef uint64_t* scratch
    cdef int32_t* first_members
    cdef int32_t* members
    cdef int32_t* column_of
    cdef int32_t* spans  # of each column, within `ordered`
    cdef int32_t* ordered  # every qubit, and then those of each check by time
    cdef int32_t* ordered_times
    cdef int32_t* seen_times
    cdef int32_t* check_start
    cdef int32_t* check_qubits
    cdef int32_t* check_gates
    cdef int32_t* seen_start
    cdef int32_t* seen_checks
    cdef int32_t* seen_gates
    cdef int32_t* detectors  # how many each column fires
    cdef int32_t* bucket
    cdef int32_t* following
    cdef uint64_t random
    cdef readonly int64_t work
    cdef public int limit

    def __init__(self, known, of_qubit, members, own, seeing, period):
        """`own` has the hooks' checks by row, and `seeing` the others by qubit. Each is (starts,
        indices, gates), where gates that share their time have one number. `period` is 0
        unless the types interleave."""
        cdef Py_ssize_t most = len(of_qubit) + len(own[1])
        self.known, self.rank, self.checks = known, len(members), len(own[0]) - 1
        self.qubits, self.stride = of_qubit.shape
        self.words, self.period = self.stride - 1, period
        self.ordered_times = <int32_t*>self.allocate(most, 4)
        self.seen_times = <int32_t*>self.reserve(len(seeing[1]), 4)
        self.of_qubit = <uint64_t*>self.copy_of(of_qubit.ravel(), np.uint64)
        self.first_members = <int32_t*>self.copy_of(members, np.int32)
        self.check_start = <int32_t*>self.copy_of(own[0], np.int32)
        self.check_qubits = <int32_t*>self.copy_of(own[1], np.int32)
        self.check_gates = <int32_t*>self.copy_of(own[2], np.int32)
        self.seen_start = <int32_t*>self.copy_of(seeing[0], np.int32)
        self.seen_checks = <int32_t*>self.copy_of(seeing[1], np.int32)
        self.seen_gates = <int32_t*>self.copy_of(seeing[2], np.int32)
        self.sums = <uint64_t*>self.allocate(max(seeing[1], default=0) + 1, 8)
        self.cycles = <uint64_t*>self.reserve(most * self.stride, 8)
        self.scratch = <uint64_t*>self.reserve(max(self.stride, most), 8)
        self.keys = <uint64_t*>self.allocate(most, 8)
        self.members = <int32_t*>self.reserve(self.rank, 4)
        self.column_of = <int32_t*>self.reserve(most, 4)
        self.spans = <int32_t*>self.reserve(2 * most, 4)
        self.ordered = <int32_t*>self.reserve(most, 4)
        self.detectors = <int32_t*>self.reserve(most, 4)
        self.following = <int32_t*>self.reserve(most, 4)
        self.bucket = <int32_t*>self.reserve(1 << MOST_WINDOW, 4)

    def load(self, const int32_t[::1] times):
        """Take the hooks of the annealer's present order."""
        cdef Py_ssize_t qubit, check, row
        memcpy(self.members, self.first_members, 4 * self.rank)
        memset(self.following, 0, 4 * self.qubits)
        for row in range(self.rank):
            self.following[self.members[row]] = 1
        for row in range(self.seen_start[self.qubits]):
            self.seen_times[row] = times[self.seen_gates[row]]
        self.outside = self.columns = 0
        for qubit in range(self.qubits):
            self.ordered[qubit] = qubit
            self.add_column(qubit, qubit + 1, 0, self.following[qubit])
        for check in range(self.checks):
            self.add_hooks(check, &times[0])

    cdef void add_hooks(self, Py_ssize_t check, const int32_t* times) noexcept nogil:
        cdef Py_ssize_t start = self.check_start[check], size = self.check_start[check + 1] - start
        cdef Py_ssize_t at, other, place, first = self.qubits + start
        cdef const int32_t* gates = self.check_gates + start
        cdef uint64_t whole = 0, part = 0
        for at in range(size):
            place = 0
            for other in range(size):
                place += times[gates[other]] < times[gates[at]]
            self.ordered[first + place] = self.check_qubits[start + at]
            self.ordered_times[first + place] = times[gates[at]]
            self.scratch[place] = key_of(gates[at])
            whole += self.scratch[place]
        for at in range(1, size - 1):
            part += self.scratch[at - 1]
            if at > 1:
                self.add_column(first, first + at, hook_key(part, whole), False)
        self.work += size * size

    cdef void add_column(
        self, Py_ssize_t start, Py_ssize_t stop, uint64_t key, bint is_member
    ) noexcept nogil:
        cdef Py_ssize_t at, word, column = self.columns
        cdef uint64_t* cycle = self.cycles + self.outside * self.stride
        self.spans[2 * column], self.spans[2 * column + 1], self.keys[column] = start, stop, key
        self.columns += 1
        self.mark(column)
        self.detectors[column] = self.unmark(column, NULL)
        if is_member:
            return
        memset(cycle, 0, 8 * self.stride)
        for at in range(start, stop):
            for word in range(self.stride):
                cycle[word] ^= self.of_qubit[self.ordered[at] * self.stride + word]
        self.column_of[self.outside] = column
        self.outside += 1
        self.work += (stop - start) * self.stride

    cdef void mark(self, Py_ssize_t column) noexcept nogil:
        """Each check that sees the column adds up the keys of the gates by which it does."""
        cdef Py_ssize_t at, edge
        for at in range(self.spans[2 * column], self.spans[2 * column + 1]):
            for edge in range(
                self.seen_start[self.ordered[at]], self.seen_start[self.ordered[at] + 1]
            ):
                self.sums[self.seen_checks[edge]] += key_of(self.seen_gates[edge]) | 1
                self.work += 8

    cdef int unmark(self, Py_ssize_t column, uint64_t* name) noexcept nogil:
        """Returns how many of those checks fire."""
        cdef Py_ssize_t at, edge
        cdef int fired = 0
        for at in range(self.spans[2 * column], self.spans[2 * column + 1]):
            for edge in range(
                self.seen_start[self.ordered[at]], self.seen_start[self.ordered[at] + 1]
            ):
                fired += self.sums[self.seen_checks[edge]] & 1
                if name:
                    name[0] += mix(self.sums[self.seen_checks[edge]])
                self.sums[self.seen_checks[edge]] = 0
        return fired

    def search(self, int64_t work, int temperature):
        """Tell `known` of logicals with at most `limit` faults, and lower that to the least.

        The set leans to columns that fire few detectors, the more so at a low temperature, which
        is in sixteenths of a detector."""
        cdef int64_t until = self.work + work
        cdef Py_ssize_t _
        with nogil:
            while self.work < until:
                for _ in range(max(self.rank // 6, 1)):
                    self.exchange(temperature)
                self.try_cycles()

    cdef void exchange(self, int temperature) noexcept nogil:
        cdef Py_ssize_t _, index = 0, row = -1, word, other, stride = self.stride
        cdef uint64_t* cycle = NULL
        cdef uint64_t* changed
        cdef uint64_t bits, chosen
        for _ in range(32):
            self.work += 24 + 4 * stride
            index = below(&self.random, self.outside)
            cycle = self.cycles + index * stride
            row = self.some_member(cycle)
            if row >= 0 and allowance(&self.random, temperature) >= 16 * (
                self.detectors[self.column_of[index]] - self.detectors[self.members[row]]
            ):
                break
        if row < 0:
            return
        self.members[row], self.column_of[index] = self.column_of[index], self.members[row]
        memcpy(self.scratch, cycle, 8 * stride)
        self.scratch[row >> 6] ^= bit_of(row)
        # They are listed first, since a branch on each would be guessed wrongly half of the time.
        cycle[row >> 6] ^= bit_of(row)
        chosen, changed = 0, self.cycles + (row >> 6)
        for other in range(self.outside):
            self.following[chosen] = other
            chosen += (changed[other * stride] >> (row & 63)) & 1
        cycle[row >> 6] ^= bit_of(row)
        for word in range(stride):
            bits, changed = self.scratch[word], self.cycles + word
            for other in range(<Py_ssize_t>chosen):
                changed[self.following[other] * stride] ^= bits
        self.work += self.outside + chosen * stride

    cdef Py_ssize_t some_member(self, const uint64_t* cycle) noexcept nogil:
        cdef Py_ssize_t word, _, skipped = 0
        for word in range(self.words):
            skipped += ones_in(cycle[word])
        if not skipped:
            return -1
        skipped, word = below(&self.random, skipped), 0
        while skipped >= ones_in(cycle[word]):
            skipped -= ones_in(cycle[word])
            word += 1
        cdef uint64_t bits = cycle[word]
        for _ in range(skipped):
            bits &= bits - 1
        return 64 * word + lowest_bit(bits)

    cdef void try_cycles(self) noexcept nogil:
        """Two are added only if they agree on a few members, as in Stern's algorithm."""
        cdef Py_ssize_t index, other, word, weight, place, stride = self.stride, pairs = 0
        cdef int window = min(max(60 - leading_zeros(self.outside), 0), MOST_WINDOW, self.rank // 8)
        cdef Py_ssize_t row = below(&self.random, self.rank - window + 1)
        cdef int shift = min(row & 63, 64 - window) & 63
        cdef uint64_t* cycle
        cdef uint64_t* second
        memset(self.bucket, 255, 4 << window)
        for index in range(self.outside):
            cycle, weight = self.cycles + index * stride, 1
            for word in range(self.words):
                weight += ones_in(cycle[word])
            if cycle[self.words] and weight <= self.limit:
                self.report(index, -1)
            if weight <= 3:  # A hook beside its two qubits, which would crowd one bucket.
                continue
            place = (cycle[row >> 6] >> shift) & ((1 << window) - 1)
            other = self.following[index] = self.bucket[place]
            self.bucket[place] = index
            while other >= 0:
                second, weight = self.cycles + other * stride, 2
                for word in range(self.words):
                    weight += ones_in(cycle[word] ^ second[word])
                    pairs += 1
                    if weight > self.limit:
                        break
                if weight <= self.limit and cycle[self.words] != second[self.words]:
                    self.report(index, other)
                other = self.following[other]
        self.work += self.outside * (8 + 3 * self.words) + 5 * pairs

    cdef void report(self, Py_ssize_t index, Py_ssize_t other) noexcept nogil:
        cdef int32_t columns[HEAVIEST]
        cdef uint64_t keys[HEAVIEST]
        cdef Py_ssize_t at, word, hooks = 0, weight = 1 + (other >= 0)
        cdef uint64_t bits, name = 0
        columns[0], columns[1] = self.column_of[index], self.column_of[max(other, 0)]
        for word in range(self.words):
            bits = self.cycles[index * self.stride + word]
            bits ^= self.cycles[other * self.stride + word] if other >= 0 else 0
            while bits:
                columns[weight] = self.members[64 * word + lowest_bit(bits)]
                weight, bits = weight + 1, bits & (bits - 1)
        cdef int faults = weight + (self.period > 0 and not self.cancels_in_time(columns, weight))
        self.work += 200
        if faults > self.limit:
            return
        # The name is the same for logicals that the code's symmetry relates.
        for at in range(weight):
            self.mark(columns[at])
            keys[hooks] = self.keys[columns[at]]
            name += mix(keys[hooks] + 1)
            hooks += keys[hooks] != 0
        for at in range(weight):
            self.unmark(columns[at], &name)
        self.known.add(name, faults, keys, hooks)
        self.limit = faults

    cdef bint cancels_in_time(self, const int32_t* columns, Py_ssize_t weight) noexcept nogil:
        """Whether the faults have times at which each check sees its two in the same round.

        If not, the logical needs a wrong result as well. A fault that is seen too early is put
        off, until that settles or all have been put off by a whole round.
        """
        cdef Sighting seen[MOST_SIGHTINGS]
        cdef int32_t times[HEAVIEST]
        cdef Py_ssize_t fault, at, edge, other, count = 0, _, period = self.period, due, earliest
        cdef bint moved
        for fault in range(weight):
            times[fault] = 4 * period
            for at in range(self.spans[2 * columns[fault]], self.spans[2 * columns[fault] + 1]):
                for edge in range(
                    self.seen_start[self.ordered[at]], self.seen_start[self.ordered[at] + 1]
                ):
                    if count == MOST_SIGHTINGS:
                        return True
                    due = self.ordered_times[at] - self.seen_times[edge]
                    seen[count] = Sighting(self.seen_checks[edge], fault, due, -1)
                    for other in range(count):
                        if seen[other].check == seen[count].check:
                            seen[other].partner = count if seen[other].partner == -1 else -2
                            seen[count].partner = other if seen[count].partner == -1 else -2
                    count += 1
        self.work += count * count
        for _ in range(4 * HEAVIEST):
            moved = False
            for at in range(count):
                fault, other = seen[at].fault, seen[at].partner
                if other < 0:
                    continue
                due = (times[seen[other].fault] + seen[other].lead) // period * period
                if times[fault] + seen[at].lead < due:
                    times[fault], moved = due - seen[at].lead, True
                    if self.keys[columns[fault]]:  # A hook has one time in each round.
                        times[fault] = (times[fault] + period - 1) // period * period
            self.work += 12 * count
            earliest = times[0]
            for fault in range(weight):
                earliest = min(earliest, times[fault])
            if not moved or earliest >= 5 * period:
                break
        return not moved
