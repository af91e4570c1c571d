# The light logicals that were found, each by the hooks that it needs, and which of them an order
# of gates leaves possible.

cpdef enum:
    HEAVIEST = 48

cdef enum:
    TABLE_BITS = 19
    MOST_ENTRIES = 1 << (TABLE_BITS - 1)
    MOST_USES = 1 << 20


cdef struct Known:
    int32_t missing  # of its hooks, in the present order
    uint8_t weight
    uint8_t share


cdef struct Use:
    int32_t logical
    int32_t following


cdef struct Hook:
    uint64_t key
    int32_t present
    int32_t first_use


@cython.final
cdef class KnownLogicals(Scratch):
    """Of one type. `possible` adds up their shares, for each number of faults."""

    cdef Known* logicals
    cdef Use* uses
    cdef Hook* hooks
    cdef uint64_t* names
    cdef Py_ssize_t count, use_count, hook_count
    cdef int64_t prices[HEAVIEST + 1]
    cdef readonly int64_t possible[HEAVIEST + 1]
    cdef readonly int64_t unavoidable[HEAVIEST + 1]
    cdef readonly bint is_full
    cdef int64_t cost
    cdef uint64_t salt

    def __init__(self):
        self.logicals = <Known*>self.reserve(MOST_ENTRIES, sizeof(Known))
        self.uses = <Use*>self.reserve(MOST_USES, sizeof(Use))
        self.hooks = <Hook*>self.allocate(1 << TABLE_BITS, sizeof(Hook))
        self.names = <uint64_t*>self.allocate(1 << TABLE_BITS, 8)
        self.use_count = 1  # 0 ends a list

    def forget(self):
        """Start afresh, where no annealer follows these."""
        for weight in range(HEAVIEST + 1):
            self.possible[weight] = self.unavoidable[weight] = 0
        self.salt = mix(self.salt + 1)

    def set_prices(self, prices):
        """What the annealer pays for a share, by the number of faults."""
        self.prices, self.cost = prices, 0
        for weight in range(HEAVIEST + 1):
            self.cost += self.prices[weight] * (self.possible[weight] - self.unavoidable[weight])

    cdef inline Hook* hook(self, uint64_t key) noexcept nogil:
        """Its entry, or the empty one where it belongs."""
        cdef Py_ssize_t at = key & ((1 << TABLE_BITS) - 1)
        while self.hooks[at].key and self.hooks[at].key != key:
            at = (at + 1) & ((1 << TABLE_BITS) - 1)
        return self.hooks + at

    cdef Py_ssize_t switch(self, uint64_t key, int change) noexcept nogil:
        """An order gains a hook, or with -1 loses it. Returns the work."""
        cdef Hook* hook = self.hook(key)
        cdef Known* known
        cdef Py_ssize_t work = 8, use = hook.first_use
        if not hook.key:
            return work
        hook.present += change
        if hook.present != (change > 0):
            return work
        while use:
            known = self.logicals + self.uses[use].logical
            known.missing -= change
            if known.missing == (change < 0):
                self.possible[known.weight] += change * known.share
                self.cost += change * known.share * self.prices[known.weight]
            use = self.uses[use].following
            work += 4
        return work

    cdef void add(
        self, uint64_t name, int weight, const uint64_t* keys, Py_ssize_t count
    ) noexcept nogil:
        """A logical that the present order allows."""
        name = (name ^ self.salt) | 1
        cdef Py_ssize_t index, at = name & ((1 << TABLE_BITS) - 1)
        cdef Hook* hook
        # A hook is several times as rare as an error on one qubit.
        cdef int share = 64 >> min(count, 6)
        while self.names[at] and self.names[at] != name:
            at = (at + 1) & ((1 << TABLE_BITS) - 1)
        self.is_full |= max(self.count, self.hook_count) + count >= MOST_ENTRIES
        self.is_full |= self.use_count + count >= MOST_USES
        if self.names[at] or self.is_full:
            return
        self.names[at] = name
        self.logicals[self.count] = Known(0, weight, share)
        for index in range(count):
            hook = self.hook(keys[index])
            if not hook.key:
                hook[0] = Hook(keys[index], 1, 0)
                self.hook_count += 1
            self.uses[self.use_count] = Use(self.count, hook.first_use)
            hook.first_use = self.use_count
            self.use_count += 1
        self.count += 1
        self.possible[weight] += share
        if count:
            self.cost += share * self.prices[weight]
        else:
            self.unavoidable[weight] += share
