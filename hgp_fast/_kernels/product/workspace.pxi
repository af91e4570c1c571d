# The way from Python into the kernels: one thread's memory, and a pool of such.
# Leans on priors.pxi.

# A batch returns to Python this often, so that Ctrl-C is seen.
cdef double TIME_SLICE = 0.05


cdef inline void fetch_row(const uint8_t* row, Py_ssize_t size) noexcept nogil:
    """Bring a short row into the cache. Along a long one the processor does so by itself."""
    cdef Py_ssize_t at
    for at in range(0, min(size, 2048), 64):
        prefetch(row + at)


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

    cdef int decode(
        self, const uint8_t* syndrome, bint packed_in, uint8_t* correction, bint packed_out
    ) except -1 nogil:
        with gil:
            raise NotImplementedError("each instruction set's Pipeline defines decode")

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
        """Decode rows from `start` for one time slice, and return the first row not decoded.

        `rates` is None, one row for all shots, or a row for each.
        """
        cdef Py_ssize_t row = start
        cdef bint overridden = rates is not None
        cdef Shortcut shortcut = (<Stage>self.stages[0]).shortcut
        cdef bint alike = shortcut is not None and (not overridden or rates.shape[0] == 1)
        cdef uint64_t solved = 0
        cdef double deadline = now() + TIME_SLICE
        self.start_watches(failures)
        try:
            with nogil:
                while row < stop:
                    if overridden and (row == start or rates.shape[0] > 1):
                        self.use_rates(&rates[row % rates.shape[0], 0], rates.shape[1])
                    if (row - start) & 63 == 0 and alike and self.shot.priors.uniform:
                        solved = shortcut.solve(Rows(
                            min(stop - row, 64), &syndromes[row, 0], &corrections[row, 0],
                            packed_in, packed_out,
                        ))
                    if solved & bit_of(row - start):
                        converged[row] = True
                        row += 1
                        if (row - start) & 63 == 0 and now() > deadline:
                            break
                        continue
                    fetch_row(&corrections[row, 0], corrections.shape[1])
                    if row + 1 < stop and syndromes.shape[1]:
                        fetch_row(&syndromes[row + 1, 0], syndromes.shape[1])
                    converged[row] = CONVERGED == self.decode(
                        &syndromes[row, 0] if syndromes.shape[1] else NULL,
                        packed_in,
                        &corrections[row, 0],
                        packed_out,
                    )
                    row += 1
                    # Reading the clock would show in the fastest shots, so not after each one.
                    if (row - start < 8 or row % 8 == 0) and now() > deadline:
                        break
        finally:
            self.use_rates(NULL, 0)
            self.start_watches(None)
        return row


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
