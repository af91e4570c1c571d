"""Groups the detectors of an error model by the faults that cannot be taken apart."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

import numpy as np


cdef inline int32_t root_of(int32_t* parents, int32_t row) noexcept:
    while parents[row] != row:
        parents[row] = parents[parents[row]]
        row = parents[row]
    return row


cdef inline Py_ssize_t find(const uint64_t[::1] known, uint64_t key) noexcept:
    """Its place among the sorted keys, or -1."""
    cdef Py_ssize_t middle, low = 0, high = known.shape[0]
    while low < high:
        middle = (low + high) >> 1
        if known[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < known.shape[0] and known[low] == key else -1


def components(
    const int32_t[::1] start,
    const int32_t[::1] rows,
    const int64_t[::1] order,
    const uint64_t[::1] row_keys,
    const uint64_t[::1] flips,
    const uint64_t[::1] known,
    const uint64_t[::1] known_flips,
    const uint8_t[::1] ambiguous,
):
    """A label for each row. Faults are compressed columns, and are taken in `order`.

    A fault unites its rows, unless its piece in each present group is a fault too, and those
    pieces flip the same observables as it does. `flips` are the keys of each fault's observables.
    `known` are the sorted keys of all sets of rows that some fault has; `known_flips` are their
    observables, unless faults with those rows differ in them, and so are `ambiguous`.
    """
    labels = np.arange(row_keys.shape[0] + 1, dtype=np.int32)
    cdef int32_t[::1] parents = labels
    cdef int32_t[::1] roots = np.empty_like(labels)
    cdef uint64_t[::1] pieces = np.zeros(len(labels), dtype=np.uint64)
    cdef Py_ssize_t index, edge, fault, count, piece, found
    cdef int32_t root
    cdef uint64_t left
    cdef bint splits, unsure
    for index in range(order.shape[0]):
        fault, count = order[index], 0
        for edge in range(start[fault], start[fault + 1]):
            root = root_of(&parents[0], rows[edge])
            roots[count] = root
            count += pieces[root] == 0
            pieces[root] ^= row_keys[rows[edge]]
        splits, unsure, left = count > 1, False, flips[fault]
        for piece in range(count):
            found = find(known, pieces[roots[piece]]) if splits else -1
            pieces[roots[piece]] = 0
            splits = found >= 0
            if splits:
                left ^= known_flips[found]
                unsure |= ambiguous[found]
        if not splits or (left and not unsure):
            for piece in range(count):
                parents[roots[piece]] = roots[0]
    for index in range(row_keys.shape[0]):
        parents[index] = root_of(&parents[0], index)
    return labels[:row_keys.shape[0]]
