# Any sparse binary matrix, and a correction on it that is still being worked on.
# Leans on base.pxd.
from libc.stdint cimport int32_t, uint8_t, uint64_t

from hgp_fast._kernels.common.base cimport bit_of


cdef enum:
    # True costs are 16 times as fine as BP's bytes.
    FINE_BITS = 4
    FORBIDDEN = 1 << 22  # the cost of a column that cannot be in error
    # Trust is BP's belief plus EVEN_ODDS, and no more than MOST_CERTAIN.
    EVEN_ODDS = 128
    MOST_CERTAIN = 253


cdef struct Graph:
    Py_ssize_t rows, columns
    int32_t* row_start
    int32_t* row_columns
    int32_t* column_start
    int32_t* column_rows


cdef struct Draft:
    const Graph* graph
    const int32_t* costs
    uint8_t* posterior  # of column c, at [c * stride]; 0 once it has been flipped
    Py_ssize_t stride
    uint64_t* flips  # a bit for each column
    uint64_t* residual  # a bit for each row


cdef inline Py_ssize_t words_for(Py_ssize_t bits) noexcept nogil:
    return (bits + 63) >> 6


cdef inline void toggle_bit(uint64_t* words, Py_ssize_t bit) noexcept nogil:
    words[bit >> 6] ^= bit_of(bit)


cdef inline void toggle_rows(const Graph* graph, Py_ssize_t column, uint64_t* rows) noexcept nogil:
    cdef Py_ssize_t edge
    for edge in range(graph.column_start[column], graph.column_start[column + 1]):
        toggle_bit(rows, graph.column_rows[edge])


cdef inline void flip_column(Draft* draft, Py_ssize_t column) noexcept nogil:
    """For a column of a set with no syndrome, or one whose caller keeps the residual."""
    toggle_bit(draft.flips, column)
    draft.posterior[column * draft.stride] = 0


cdef inline Py_ssize_t cost_to_flip(const Draft* draft, Py_ssize_t column) noexcept nogil:
    """Negative for taking a flip back."""
    cdef Py_ssize_t cost = draft.costs[column]
    return -cost if draft.flips[column >> 6] & bit_of(column) else cost
