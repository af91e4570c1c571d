# The paper's ways to find the best flip within one generator.
#
# A generator's local view is a small grid of checks. Flipping one of its qubits toggles a whole
# row or a whole column of the view. All scorers break ties alike: fewest qubits, then lowest mask.
#
# Leans on common/simd.pxd.

cdef enum:
    MAX_PAPER_SUPPORT = 24


cdef struct View:
    int height, width, weight
    uint32_t rows[MAX_PAPER_SUPPORT]
    uint32_t columns[MAX_PAPER_SUPPORT]


cdef struct Flip:
    int gain  # the fall in syndrome weight; the score is gain / size
    int size
    uint32_t mask  # bit r for row r, and bit height + c for column c


ctypedef Flip (*Scorer)(const View* view) noexcept nogil


cdef inline Flip no_flip() noexcept nogil:
    return Flip(0, 1, 0)


cdef inline void keep_better(Flip* best, int gain, uint32_t mask) noexcept nogil:
    if gain <= 0:
        return
    cdef int size = popcount(mask)
    cdef int lead = gain * best.size - best.gain * size
    if lead > 0 or lead == 0 and (size < best.size or size == best.size and mask < best.mask):
        best[0] = Flip(gain, size, mask)


cdef Flip score_lexicographic(const View* view) noexcept nogil:
    """Work out the view that each subset leaves, from scratch."""
    cdef Flip best = no_flip()
    cdef uint32_t mask, whole_row = low_bits(view.width)
    cdef int row, left
    for mask in range(1, <uint32_t>1 << (view.height + view.width)):
        left = 0
        for row in range(view.height):
            left += popcount(
                view.rows[row] ^ (mask >> view.height) ^ (whole_row * ((mask >> row) & 1))
            )
        keep_better(&best, view.weight - left, mask)
    return best


cdef Flip score_gray(const View* view) noexcept nogil:
    """Visit the subsets in Gray order, so that each step toggles one row or one column."""
    cdef Flip best = no_flip()
    cdef uint32_t step, mask = 0, whole_column = low_bits(view.height)
    cdef int qubit, change, gain = 0
    for step in range(1, <uint32_t>1 << (view.height + view.width)):
        qubit = lowest_bit(step)
        mask ^= <uint32_t>1 << qubit
        if qubit < view.height:
            change = 2 * popcount(view.rows[qubit] ^ (mask >> view.height)) - view.width
        else:
            change = (
                2 * popcount(view.columns[qubit - view.height] ^ (mask & whole_column))
                - view.height
            )
        gain += change if (mask >> qubit) & 1 else -change
        keep_better(&best, gain, mask)
    return best


cdef inline bint waterfall_accepts(const View* view) noexcept nogil:
    return view.weight <= 3 and view.height * view.width == 12 and view.height + view.width == 7


cdef Flip waterfall(const View* view) noexcept nogil:
    """The paper's Waterfall. Its rows are our short lines, of 3 checks, whichever way they lie."""
    cdef bint upright = view.height == 4
    cdef const uint32_t* short_lines = view.columns
    cdef const uint32_t* long_lines = view.rows
    if upright:
        short_lines, long_lines = long_lines, short_lines
    cdef uint32_t first_short = 1 if upright else 1 << 3
    cdef uint32_t first_long = 1 << 4 if upright else 1
    cdef int i, j
    for i in range(4):
        if popcount(short_lines[i]) >= 2:
            return Flip(2 * popcount(short_lines[i]) - 3, 1, first_short << i)
    for j in range(3):
        if popcount(long_lines[j]) == 3:
            return Flip(2, 1, first_long << j)
    for j in range(3):
        if popcount(long_lines[j]) == 2:
            # The paper omits this condition: a third check must lie outside the long line.
            for i in range(4):
                if short_lines[i] & ~(<uint32_t>1 << j):
                    return Flip(1, 2, first_short << i | first_long << j)
    return no_flip()


cdef Scorer scorer_named(str name) except NULL:
    if name == "lexicographic":
        return score_lexicographic
    if name == "gray":
        return score_gray
    if name == "waterfall":
        return waterfall
    raise ValueError(f"unknown scorer {name!r}; expected lexicographic, gray or waterfall")


def score_views(str scorer, bytes views, int repeats=1):
    """(gain, size, mask) of the best flip in each view, for tests and for timing a scorer alone.

    `views` is what `pack_view` or `PaperSsf.record_views` gave, joined.
    """
    cdef Scorer score = scorer_named(scorer)
    cdef Py_ssize_t index, count = len(views) // sizeof(View)
    cdef Scratch memory = Scratch()
    cdef View* unpacked = <View*>memory.allocate(count, sizeof(View))
    cdef Flip* flips = <Flip*>memory.allocate(count, sizeof(Flip))
    memcpy(unpacked, <const char*>views, count * sizeof(View))
    for _ in range(repeats):
        for index in range(count):
            flips[index] = score(&unpacked[index])
    return [(flips[index].gain, flips[index].size, flips[index].mask) for index in range(count)]


cdef inline void clear_view(View* view, int height, int width) noexcept nogil:
    view.height, view.width, view.weight = height, width, 0
    memset(view.rows, 0, sizeof(view.rows))
    memset(view.columns, 0, sizeof(view.columns))


cdef inline void add_to_view(View* view, int row, int column, uint32_t value) noexcept nogil:
    view.rows[row] |= value << column
    view.columns[column] |= value << row
    view.weight += value


def pack_view(cells):
    """A view, from a list of rows of 0 and 1."""
    cdef View view
    if len(cells) + len(cells[0]) > MAX_PAPER_SUPPORT:
        raise ValueError(f"a view has at most {MAX_PAPER_SUPPORT} rows and columns together")
    clear_view(&view, len(cells), len(cells[0]))
    for row in range(view.height):
        for column in range(view.width):
            add_to_view(&view, row, column, cells[row][column])
    return (<char*>&view)[:sizeof(View)]
