"""The scanner of error models. It takes text as stim prints it, with no `repeat` block."""

from cpython.conversion cimport PyOS_string_to_double
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport strtoll
from libc.string cimport strcspn, strncmp, strspn

import numpy as np

# Far past any model that is accepted, and far from an overflow.
cdef int64_t FAR = 1 << 30


cdef inline const char* past_tag(const char* at) noexcept:
    return at + strcspn(at, "]\n") + 1 if at[0] == c"[" else at


def scan(bytes text):
    """Returns each error's probability and count of targets, the targets, and the total shift.

    Detector d is the target d, and observable k is -1 - k.
    """
    rates = np.empty(text.count(b"error"))
    sizes = np.zeros(len(rates), dtype=np.int32)
    targets = np.empty(text.count(b" D") + text.count(b" L"), dtype=np.int32)
    cdef double[::1] rate_of = rates
    cdef int32_t[::1] size_of = sizes, target_at = targets
    cdef const char* at = text
    cdef char* end
    cdef char kind
    cdef Py_ssize_t errors = 0, count = 0
    cdef int64_t index, shift = 0
    while at[0]:
        at += strspn(at, " \n")
        if strncmp(at, "error", 5) == 0:
            rate_of[errors] = PyOS_string_to_double(past_tag(at + 5) + 1, &end, NULL)
            at = end + 1
            while at[0] == c" ":
                kind = at[1]
                at += 2
                if kind != c"^":
                    index = min(strtoll(at, &end, 10), FAR)
                    at = end
                    target_at[count] = min(index + shift, FAR) if kind == c"D" else -1 - index
                    size_of[errors] += 1
                    count += 1
            errors += 1
        elif strncmp(at, "shift_detectors", 15) == 0:
            at = past_tag(at + 15)
            if at[0] == c"(":
                at += strcspn(at, ")") + 1
            shift = min(shift + min(strtoll(at, NULL, 10), FAR), FAR)
        at += strcspn(at, "\n")
    return rates[:errors], sizes[:errors], targets[:count], shift
