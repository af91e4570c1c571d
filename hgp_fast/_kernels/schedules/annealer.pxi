# Simulated annealing on the times of gates. Leans on known_logicals.pxi.
#
# The gates of each type are the edges of a graph, and their slots a colouring of it, which swaps
# of Kempe chains keep proper. Z slots start `delay` steps after X slots. Two gates on a data qubit
# *overrun* unless the X gate comes first, and the Z gate before that X gate's next round.

cdef struct Gate:
    int32_t ends[2]  # its check; and its qubit, which is a node of its own for each type
    int32_t slot
    int32_t is_z
    uint64_t key
    uint64_t syndrome  # of its qubit, with a bit for each check near this gate's


@cython.final
cdef class Annealer(Scratch):
    cdef Gate* gates
    cdef int32_t* gate_at  # by node and slot, or -1
    cdef int32_t* chain
    cdef int32_t* touched
    cdef int32_t* best
    cdef int64_t* check_costs
    cdef int64_t* new_costs
    cdef int64_t* hook_costs
    cdef uint64_t* wholes
    cdef uint64_t* hooks  # by check, in order, up to a 0
    cdef Py_ssize_t count, checks, nodes, width, period, delay
    cdef Py_ssize_t slots[2]
    cdef int64_t rest_cost
    cdef int32_t* meetings
    cdef Py_ssize_t meeting_count
    cdef uint64_t random
    cdef KnownLogicals x_logicals, z_logicals
    cdef readonly int64_t overrun, local_cost, work

    def __init__(
        self, checks, qubits, is_z, syndromes, slots, delay, period, hook_costs, rest_cost,
        meetings,
    ):
        """`hook_costs` is by a hook's number of detectors, and `rest_cost` of an idle ancilla.

        Given `meetings`, the types may interleave. Each row is an X gate and a Z gate on one qubit,
        and 1 if no more rows follow for their two checks."""
        cdef Py_ssize_t index
        cdef Gate* gate
        self.count, self.checks = len(checks), max(checks) + 1
        self.checks += self.checks & 1  # So the two nodes of a qubit differ in their last bit.
        self.nodes = self.checks + 2 * (max(qubits) + 1)
        self.slots, self.width, self.delay, self.period = slots, max(slots), delay, period
        self.hook_costs, self.rest_cost = <int64_t*>self.copy_of(hook_costs, np.int64), rest_cost
        self.meetings = <int32_t*>self.copy_of(np.ravel(meetings), np.int32)
        self.meeting_count = len(meetings)
        self.gates = <Gate*>self.allocate(self.count, sizeof(Gate))
        self.gate_at = <int32_t*>self.reserve(self.nodes * self.width, 4)
        self.chain = <int32_t*>self.reserve(self.count, 4)
        self.touched = <int32_t*>self.reserve(self.count, 4)
        self.best = <int32_t*>self.reserve(self.count, 4)
        self.new_costs = <int64_t*>self.reserve(self.count, 8)
        self.check_costs = <int64_t*>self.allocate(self.checks, 8)
        self.wholes = <uint64_t*>self.allocate(self.checks, 8)
        self.hooks = <uint64_t*>self.allocate(self.checks * self.width, 8)
        self.x_logicals = self.z_logicals = None
        memset(self.gate_at, 255, 4 * self.nodes * self.width)
        for index in range(self.count):
            gate = self.gates + index
            gate.ends = checks[index], self.checks + 2 * qubits[index] + is_z[index]
            gate.is_z, gate.key, gate.syndrome = is_z[index], key_of(index), syndromes[index]
            self.wholes[gate.ends[0]] += gate.key
            self.colour(index)
        self.recount()

    def avoid(self, KnownLogicals x_logicals, KnownLogicals z_logicals):
        """From now on, also pay for these."""
        self.x_logicals, self.z_logicals = x_logicals, z_logicals
        self.recount()

    @property
    def cost(self):
        return self.total()

    def times(self):
        cdef Py_ssize_t index
        cdef int32_t[::1] times = np.empty(self.count, dtype=np.int32)
        for index in range(self.count):
            times[index] = self.gates[index].slot + self.gates[index].is_z * self.delay
        return np.asarray(times)

    def set_times(self, const int32_t[::1] times):
        cdef Py_ssize_t index
        for index in range(self.count):
            self.best[index] = times[index] - self.gates[index].is_z * self.delay
        self.return_to_best()

    def anneal(self, Py_ssize_t sweeps, temperatures, penalties, types=(0, 1)):
        """Both are pairs: at the start, and at the end. A penalty is the cost of a step's overrun.
        Only gates whose `is_z` is among the `types` move.

        It ends on the cheapest order with no overrun that it came to, if there was one.
        """
        cdef int64_t hot = temperatures[0], cold = temperatures[1]
        cdef int64_t mild = penalties[0], stern = penalties[1], least = -1, temperature, penalty
        cdef Py_ssize_t sweep, index, _
        cdef int tries[2]
        tries[0], tries[1] = 2 * (0 in types), 2 * (1 in types)
        with nogil:
            for sweep in range(1, sweeps + 1):
                temperature = hot + (cold - hot) * sweep // sweeps
                penalty = mild + (stern - mild) * sweep // sweeps
                for index in range(self.count):
                    for _ in range(tries[self.gates[index].is_z]):
                        self.try_swap(index, temperature, penalty)
                if not self.overrun and (least < 0 or self.total() <= least):
                    least = self.total()
                    for index in range(self.count):
                        self.best[index] = self.gates[index].slot
            if least >= 0:
                self.return_to_best()

    cdef inline int64_t avoidable(self) noexcept nogil:
        return 0 if self.x_logicals is None else self.x_logicals.cost + self.z_logicals.cost

    cdef inline int64_t total(self) noexcept nogil:
        return self.local_cost + self.avoidable()

    cdef void return_to_best(self) noexcept nogil:
        cdef Py_ssize_t index
        memset(self.gate_at, 255, 4 * self.nodes * self.width)
        for index in range(self.count):
            self.gates[index].slot = self.best[index]
            self.place(index, index)
        self.recount()

    cdef void recount(self) noexcept nogil:
        cdef Py_ssize_t index, check
        cdef Gate* gate
        self.overrun = self.local_cost = 0
        memset(self.check_costs, 255, 8 * self.checks)
        for index in range(self.count):
            gate = self.gates + index
            check = gate.ends[0]
            self.overrun += 0 if gate.is_z else self.overrun_at(gate, gate.slot)
            if self.check_costs[check] < 0:
                self.check_costs[check] = self.cost_of(check)
                self.local_cost += self.check_costs[check]
                self.renew_hooks(gate)
        if self.meeting_count:
            self.overrun = self.interleaved_overrun()
        self.work += 8 * self.count * self.width

    cdef inline void place(self, Py_ssize_t index, int32_t value) noexcept nogil:
        cdef Gate* gate = self.gates + index
        self.gate_at[gate.ends[0] * self.width + gate.slot] = value
        self.gate_at[gate.ends[1] * self.width + gate.slot] = value

    cdef void colour(self, Py_ssize_t index) noexcept nogil:
        """König's way: a slot that is free at the check is freed at the qubit."""
        cdef Gate* gate = self.gates + index
        cdef Py_ssize_t wanted = 0, spare = 0, length = 0
        cdef int32_t last
        while self.gate_at[gate.ends[0] * self.width + wanted] >= 0:
            wanted += 1
        while self.gate_at[gate.ends[1] * self.width + spare] >= 0:
            spare += 1
        gate.slot = spare
        length = self.follow(index, 1, wanted, 0, &last)
        self.swap(length, wanted + spare)
        gate.slot = wanted
        self.place(index, index)

    cdef inline Py_ssize_t follow(
        self, Py_ssize_t first, int end, Py_ssize_t slot, Py_ssize_t length, int32_t* last
    ) noexcept nogil:
        """Add to the chain what follows a gate at one end. `last` is the gate at which it stops
        on a qubit, -1 if on a check, or -2 if it comes back."""
        cdef Py_ssize_t both = slot + self.gates[first].slot, index = first, following
        while True:
            following = self.gate_at[self.gates[index].ends[end] * self.width + slot]
            if following < 0 or following == first:
                last[0] = -2 if following == first else index if end else -1
                return length
            self.chain[length] = following
            index, length, end, slot = following, length + 1, 1 - end, both - slot

    cdef void swap(self, Py_ssize_t length, Py_ssize_t both) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(length):
            self.place(self.chain[at], -1)
        for at in range(length):
            self.gates[self.chain[at]].slot = both - self.gates[self.chain[at]].slot
            self.place(self.chain[at], self.chain[at])
        self.work += 8 * length

    cdef inline int64_t overrun_at(self, Gate* gate, Py_ssize_t slot) noexcept nogil:
        """Of a gate in that slot, with the other type's gates on its qubit."""
        cdef int32_t* others = self.gate_at + (gate.ends[1] ^ 1) * self.width
        cdef Py_ssize_t other, lag
        cdef int64_t total = 0
        for other in range(self.width):
            lag = self.delay + (slot - other if gate.is_z else other - slot)
            total += (others[other] >= 0) * max(0, 1 - lag, lag + 1 - self.period)
        return total

    cdef int64_t interleaved_overrun(self) noexcept nogil:
        """Two gates at once or a period apart, and pairs of checks that do not commute."""
        cdef Py_ssize_t at, lag, total = 0, odd = 0
        cdef int32_t* meeting
        for at in range(self.meeting_count):
            meeting = self.meetings + 3 * at
            lag = self.delay + self.gates[meeting[1]].slot - self.gates[meeting[0]].slot
            odd ^= lag < 0
            total += (lag == 0 or lag >= self.period) + (odd & meeting[2])
            odd &= 1 - meeting[2]
        self.work += 2 * self.meeting_count
        return total

    cdef int64_t cost_of(self, Py_ssize_t check) noexcept nogil:
        """Its hooks, and the steps in which its ancilla rests."""
        cdef int32_t* own = self.gate_at + check * self.width
        cdef Py_ssize_t slot, done = 0, first = 0, last = 0
        cdef uint64_t syndrome = 0
        cdef int64_t total = 0, pending = 0
        for slot in range(self.width):
            if own[slot] >= 0:
                total += pending
                # An error after the first gate, or before the last, is one on a single qubit.
                pending = self.hook_costs[ones_in(syndrome)] if done > 1 else 0
                syndrome ^= self.gates[own[slot]].syndrome
                first, last, done = first if done else slot, slot, done + 1
        self.work += 8 * self.width
        return total + self.rest_cost * (last - first + 1 - done)

    cdef void renew_hooks(self, Gate* gate) noexcept nogil:
        if self.x_logicals is None:
            return
        cdef Py_ssize_t slot, check = gate.ends[0], done = 0
        cdef int32_t* own = self.gate_at + check * self.width
        cdef uint64_t* hooks = self.hooks + check * self.width
        cdef uint64_t part = 0, key
        for slot in range(self.width):
            if own[slot] < 0:
                continue
            part += self.gates[own[slot]].key
            key = hook_key(part, self.wholes[check])
            if key != hooks[done]:
                self.switch(gate.is_z, hooks[done], -1)
                self.switch(gate.is_z, key, 1)
                hooks[done] = key
            done += 1
        self.work += 4 * self.width

    cdef inline void switch(self, bint is_z, uint64_t key, int change) noexcept nogil:
        if is_z:
            self.work += self.z_logicals.switch(key, change)
        else:
            self.work += self.x_logicals.switch(key, change)

    cdef void try_swap(self, Py_ssize_t first, int64_t temperature, int64_t penalty) noexcept nogil:
        cdef Gate* gate = self.gates + first
        cdef Py_ssize_t slot = below(&self.random, self.slots[gate.is_z]), both = slot + gate.slot
        cdef Py_ssize_t at, length, checks = 0, check
        cdef int32_t last[2]
        cdef int64_t overrun = 0, rise = 0, before = self.avoidable(), allowed
        self.work += 24
        if slot == gate.slot:
            return
        self.chain[0], last[1] = first, -1
        length = self.follow(first, 0, slot, 1, last)
        if last[0] != -2:
            length = self.follow(first, 1, slot, length, last + 1)
        if self.meeting_count:
            self.swap(length, both)
            overrun = self.interleaved_overrun() - self.overrun
            self.swap(length, both)
        else:
            # Only a qubit at an end of the chain gets another set of times.
            for at in range(2):
                if last[at] >= 0:
                    gate = self.gates + last[at]
                    overrun += self.overrun_at(gate, both - gate.slot)
                    overrun -= self.overrun_at(gate, gate.slot)
        self.work += 4 * (length + self.width)
        allowed = allowance(&self.random, temperature) - penalty * overrun
        if overrun > 0 and allowed < -4 * temperature:
            return

        self.swap(length, both)
        for at in range(length):
            gate = self.gates + self.chain[at]
            check = gate.ends[0]
            # A check has one or two gates of the chain, and counts once.
            if gate.slot == slot or self.gate_at[check * self.width + slot] < 0:
                self.touched[checks], self.new_costs[checks] = self.chain[at], self.cost_of(check)
                rise += self.new_costs[checks] - self.check_costs[check]
                checks += 1
        if rise - before > allowed:
            self.swap(length, both)
            return
        for at in range(checks):
            self.renew_hooks(self.gates + self.touched[at])
        if rise + self.avoidable() - before > allowed:
            self.swap(length, both)
            for at in range(checks):
                self.renew_hooks(self.gates + self.touched[at])
            return
        self.overrun += overrun
        self.local_cost += rise
        for at in range(checks):
            self.check_costs[self.gates[self.touched[at]].ends[0]] = self.new_costs[at]
