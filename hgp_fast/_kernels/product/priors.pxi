# Error rates to fixed-point costs. Min-sum does not depend on the unit, so the unit is chosen to
# use the eight bits well: a typical error costs TYPICAL_COST.
# Leans on core.pxd.

cdef enum:
    # Dearer qubits could never be flipped by BP's bounded messages.
    LARGEST_COST = 4 * TYPICAL_COST


cdef void set_priors(
    Priors* priors, const Side* sides, const double* rates, Py_ssize_t count
) noexcept nogil:
    """`rates` has one entry for each qubit, or fewer than two when all qubits are alike."""
    cdef Py_ssize_t qubit, s, bit, lane
    cdef double ratio, rate, scale, mean = 0, mean_square = 0
    cdef const double* table = log_ratios()
    cdef uint8_t cost
    cdef bint uniform = True, any_certain = False
    for qubit in range(count):
        ratio = log_ratio(table, rates[qubit])
        mean += rates[qubit] * ratio
        mean_square += rates[qubit] * ratio * ratio
        uniform &= rates[qubit] == rates[0]
        any_certain |= rates[qubit] == 0
    if uniform and priors.uniform:
        return
    priors.uniform = uniform
    priors.any_certain = any_certain and not uniform
    # Each qubit counts by its share of the expected cost, so neither erased nor nearly perfect
    # qubits set the unit.
    scale = <int>TYPICAL_COST * mean / mean_square if mean_square > 0 else 0
    for s in range(2):
        if uniform:
            memset(priors.cost[s], TYPICAL_COST, 64 * sides[s].planes * sides[s].bit_rows)
            continue
        for bit in range(sides[s].bits):
            for lane in range(sides[s].lanes):
                rate = rates[qubit_of(&sides[s], bit, lane)]
                cost = <uint8_t>min(scale * log_ratio(table, rate) + 0.5, <double>LARGEST_COST)
                priors.cost[s][byte_of(sides[s].bit_rows, bit, lane)] = (
                    <uint8_t>CERTAIN_COST if rate == 0 else cost
                )
