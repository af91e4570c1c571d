# The way from Python into the kernels: one thread's memory, and a pool of such.
# Leans on priors.pxi.

# A batch returns to Python this often, so that Ctrl-C is seen.
cdef double TIME_SLICE = 0.05

cdef enum:
    LARGEST_BLOCK = 4096


cdef inline void fetch_row(const uint8_t* row, Py_ssize_t size) noexcept nogil:
    """Bring a short row into the cache. Along a long one the processor does so by itself."""
    fetch(row, min(size, 2048))


cdef class Workspace(Scratch):
    """The state of one shot and the stages that work on it. `rates` is one or one per qubit."""

    def __cinit__(self, Grid grid not None, stages, const double[::1] rates not None):
        cdef const Side* side
        self.grid = grid
        self.stages = tuple(stages)
        grid.furnish(self, &self.shot)
        for s in range(2):
            side = &grid.sides[s]
            self.standing_priors.cost[s] = <uint8_t*>self.allocate(side.planes * side.bit_rows, 64)
            self.shot_priors.cost[s] = <uint8_t*>self.allocate(side.planes * side.bit_rows, 64)
        set_priors(&self.standing_priors, grid.sides, &rates[0], rates.shape[0])
        self.use_rates(NULL, 0)
        self.block, self.half_rounds = 512, <int32_t*>self.reserve(LARGEST_BLOCK, 4)

    cdef int decode(
        self, const uint8_t* syndrome, bint packed_in, uint8_t* correction, bint packed_out
    ) except -1 nogil:
        with gil:
            raise NotImplementedError("each instruction set's Pipeline defines decode")

    cdef int decode_on(
        self, const uint8_t* syndrome, bint packed_in, uint8_t* correction, bint packed_out,
        Py_ssize_t half_rounds,
    ) except -1 nogil:
        """From the first stage's guess, which is in `correction`."""
        with gil:
            raise NotImplementedError("each instruction set's Pipeline defines decode_on")

    cdef void use_rates(self, const double* rates, Py_ssize_t count) noexcept nogil:
        """Override the priors until the next call. NULL restores the decoder's own."""
        if rates == NULL:
            self.shot.priors = &self.standing_priors
        else:
            set_priors(&self.shot_priors, self.grid.sides, rates, count)
            self.shot.priors = &self.shot_priors

    cdef start_watches(self, list failures):
        for stage in self.stages:
            (<Stage>stage).watch.start(failures)

    def decode_rows(
        self,
        const uint8_t[:, ::1] syndromes not None,
        bint packed_in,
        uint8_t[:, ::1] corrections not None,
        bint packed_out,
        uint8_t[::1] converged not None,
        const double[:, ::1] rates,
        Py_ssize_t start,
        Py_ssize_t stop,
        list failures=None,
    ):
        """Decode rows from `start` within a time slice, and return the first row not decoded.

        `rates` is None, one row for all shots, or a row for each.
        """
        cdef Py_ssize_t row, count = min(stop - start, self.block), decoded = 0
        cdef bint each_own = rates is not None and rates.shape[0] > 1
        cdef Shortcut shortcut = (<Stage>self.stages[0]).shortcut
        cdef const uint8_t* syndrome
        cdef double started = now()
        self.start_watches(failures)
        try:
            with nogil:
                memset(self.half_rounds, UNTOUCHED, 4 * count)
                if rates is not None and not each_own:
                    self.use_rates(&rates[0, 0], rates.shape[1])
                if shortcut is not None and not each_own and self.shot.priors.uniform:
                    shortcut.decode(Rows(
                        count, &syndromes[start, 0], &corrections[start, 0], packed_in, packed_out,
                        self.half_rounds,
                    ))
                for row in range(start, start + count):
                    if self.half_rounds[row - start] == SOLVED:
                        converged[row] = True
                        continue
                    if each_own:
                        self.use_rates(&rates[row, 0], rates.shape[1])
                    syndrome = &syndromes[row, 0] if syndromes.shape[1] else NULL
                    fetch_row(&corrections[row, 0], corrections.shape[1])
                    if row + 1 < stop:
                        fetch_row(syndrome + syndromes.shape[1], syndromes.shape[1])
                    if self.half_rounds[row - start] == UNTOUCHED:
                        converged[row] = CONVERGED == self.decode(
                            syndrome, packed_in, &corrections[row, 0], packed_out
                        )
                    else:
                        converged[row] = CONVERGED == self.decode_on(
                            syndrome, packed_in, &corrections[row, 0], packed_out,
                            self.half_rounds[row - start],
                        )
                    decoded += 1
                    # Reading the clock would show in the fastest shots, so not after each one.
                    if (decoded < 8 or decoded % 8 == 0) and now() > started + TIME_SLICE:
                        count = row + 1 - start
                        break
        finally:
            self.use_rates(NULL, 0)
            self.start_watches(None)
        # A block should end well within its slice, or the shortcut's work on the rest is lost.
        if now() > started + TIME_SLICE / 2:
            self.block = max(count // 2, 1)
        elif now() < started + TIME_SLICE / 8:
            self.block = max(self.block, min(2 * count, <Py_ssize_t>LARGEST_BLOCK))
        return start + count


@cython.final
cdef class WorkspacePool(Pool):
    """A pool with a short cut for single shots."""

    cdef cnp.npy_intp num_checks, num_qubits

    def __init__(self, Grid grid not None, build):
        Pool.__init__(self, build)
        self.num_checks = grid.num_checks
        self.num_qubits = grid.num_qubits

    def decode_if_plain(self, syndrome):
        """The correction for a contiguous array of 0 and 1, or None for anything else.

        This spares a loop over shots the cost of checking its input in Python.
        """
        if not cnp.PyArray_CheckExact(syndrome):
            return None
        cdef cnp.ndarray bits = <cnp.ndarray>syndrome
        if not (
            cnp.PyArray_NDIM(bits) == 1
            and cnp.PyArray_DIM(bits, 0) == self.num_checks
            and cnp.PyArray_ISCARRAY_RO(bits)
            and (cnp.PyArray_ISINTEGER(bits) or cnp.PyArray_ISBOOL(bits))
        ):
            return None
        if cnp.PyArray_ITEMSIZE(bits) == 8:
            bits = narrowed(bits)
        elif cnp.PyArray_ITEMSIZE(bits) != 1:
            return None
        cdef cnp.ndarray correction = cnp.PyArray_EMPTY(1, &self.num_qubits, cnp.NPY_UINT8, 0)
        cdef const uint8_t* source = <const uint8_t*>cnp.PyArray_DATA(bits)
        cdef uint8_t* target = <uint8_t*>cnp.PyArray_DATA(correction)
        cdef int outcome
        cdef Workspace workspace = self.take()
        with nogil:
            outcome = workspace.decode(source, False, target, False)
        self.give_back(workspace)
        return None if outcome == NOT_BINARY else correction


cdef cnp.ndarray narrowed(cnp.ndarray wide):
    """64-bit integers as bytes, such that a value other than 0 and 1 does not become one."""
    cdef cnp.npy_intp index, count = cnp.PyArray_DIM(wide, 0)
    cdef cnp.ndarray narrow = cnp.PyArray_EMPTY(1, &count, cnp.NPY_UINT8, 0)
    cdef const uint64_t* source = <const uint64_t*>cnp.PyArray_DATA(wide)
    cdef uint8_t* target = <uint8_t*>cnp.PyArray_DATA(narrow)
    cdef uint64_t seen = 0
    for index in range(count):
        seen |= source[index]
        target[index] = <uint8_t>source[index]
    if seen > 1:
        target[0] = 2
    return narrow
