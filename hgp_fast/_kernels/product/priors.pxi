# Error rates to fixed-point costs. Min-sum does not depend on the unit, so the unit is chosen to
# use the eight bits well: a typical error costs TYPICAL_COST.
# Leans on core.pxd.

cdef void set_priors(
    Priors* priors, const Side* sides, const double* rates, Py_ssize_t count
) noexcept nogil:
    """`rates` has one entry for each qubit, or fewer than two when all qubits are alike."""
    cdef Py_ssize_t qubit, s, bit, lane
    cdef double rate, scale
    cdef const double* table = log_ratios()
    cdef uint8_t cost
    cdef bint uniform = True, any_certain = False, only_erasures = True
    for qubit in range(count):
        uniform &= rates[qubit] == rates[0]
        any_certain |= rates[qubit] == 0
        only_erasures &= (rates[qubit] == 0) | (rates[qubit] == 0.5)
    if uniform and priors.uniform:
        return
    priors.uniform = uniform
    priors.any_certain = any_certain and not uniform
    priors.only_erasures = only_erasures and not uniform
    scale = <int>TYPICAL_COST * typical_scale(rates, count)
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
