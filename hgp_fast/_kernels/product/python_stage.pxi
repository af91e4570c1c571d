# The bridge to stages that are written in Python.
# Leans on core.pxd.

@cython.final
cdef class PythonStage(Stage):
    """A stage written in Python. It holds the GIL while it runs.

    `improve(residual)` gets the residual as a grid of bytes that it may change. It returns the
    flips to make, each as (side, bit, lane), and a value for each of `counter_names`.
    """

    cdef object improve
    cdef readonly tuple counter_names

    def __init__(self, Grid grid, improve, counter_names):
        if len(counter_names) > COUNTERS:
            raise ValueError(f"a stage has at most {COUNTERS} counters")
        self.improve = improve
        self.counter_names = tuple(counter_names)

    cdef int run(self, Shot* shot) except -1 nogil:
        with gil:
            self.call(shot)
        return 0

    cdef call(self, Shot* shot):
        cdef const Side* side = &self.sides[0]
        cdef Py_ssize_t check, lane, s, bit
        residual = np.empty((side.checks, side.lanes), dtype=np.uint8)
        cdef uint8_t[:, ::1] cells = residual
        for check in range(side.checks):
            for lane in range(side.lanes):
                cells[check, lane] = cell(shot.residual[0], side.check_rows, check, lane)
        flips, counts = self.improve(residual)
        for s, bit, lane in flips:
            if not (
                0 <= s < 2 and 0 <= bit < self.sides[s].bits and 0 <= lane < self.sides[s].lanes
            ):
                raise IndexError(f"a stage flipped {(s, bit, lane)}, which is not a qubit")
            flip_qubit(self.sides, shot, s, bit, lane)
        for index in range(len(self.counter_names)):
            self.counts[index] += counts[index]
