# Min-sum on one side of the product, in saturating bytes, with a lane in each vector element.
#
# A check sees the whole other side as one more input, its "summary": the parity of that side's
# signs in the top bit, and its least magnitude below. So each side is a bank of classical
# decoders with a soft syndrome, and only the summaries have to be transposed.
#
# A message is stored as the change that it really made to a belief. Taking it back is then exact
# even where the belief saturated.
#
# Leans on bit_matrix.pxi.

cdef enum:
    MAX_MESSAGE = 63
    MAX_UNROLLED = 6


cdef struct Bank:
    uint8_t* beliefs  # bytes of (bit, lane); negative where an error is likelier
    uint8_t* messages  # [block of LANES lanes][edge][LANES]
    uint8_t* summary_out  # bytes of (check, lane)
    uint8_t* summary_in
    const uint64_t* syndrome  # bits of (check, lane): the shot's residual, until BP is done
    uint64_t* guess  # bits of (bit, lane)
    uint64_t* kept  # the guess that left the lightest residual; it may be `guess` itself
    uint64_t* spare
    uint64_t* parity  # bits of (check, lane): the syndrome of the guess
    Py_ssize_t blocks, edges


# How a pass over the checks treats beliefs and messages.
cdef enum Pass:
    OPENING  # layered, with no messages to take back yet
    LAYERED  # each check sees the last one's work
    FLOODING  # all checks see the old beliefs


cdef struct Inputs:
    vec least, second, signs


# The other side's summary with the syndrome. Its size bounds every message.
cdef struct Outside:
    vec sign, size
    vec old  # the lanes that have sent messages before


cdef inline Inputs gather_inputs(
    Py_ssize_t degree, const int32_t* bits, const uint8_t* beliefs, const uint8_t* messages,
    vec* held, bint opening, vec old,
) noexcept nogil:
    """Only the lanes that are `old` have messages to take back, and none does in an `opening`."""
    cdef Py_ssize_t k
    cdef vec size
    cdef Inputs inputs = Inputs(v_set(0xFF), v_set(0xFF), v_set(0))
    for k in range(degree):
        held[k] = v_load(beliefs + 64 * <Py_ssize_t>bits[k])
        if not opening:
            held[k] = v_sub_saturated(held[k], v_and(v_load(messages + LANES * k), old))
        size = v_abs(held[k])
        inputs.signs = v_xor(inputs.signs, held[k])
        if k == 1:
            inputs.second = v_max(inputs.least, size)
        elif k:
            inputs.second = v_min(inputs.second, v_max(inputs.least, size))
        inputs.least = v_min(inputs.least, size) if k else size
    return inputs


cdef inline vec summary_of(Inputs inputs) noexcept nogil:
    return v_or(v_and(inputs.signs, v_set(0x80)), v_min(inputs.least, v_set(MAX_MESSAGE)))


cdef inline vec answer_check(
    Py_ssize_t degree, const int32_t* bits, const uint8_t* old_beliefs, uint8_t* beliefs,
    uint8_t* messages, vec* held, Outside outside, uint16_t damping, Pass kind,
) noexcept nogil:
    """Send one check's messages, and return its summary."""
    cdef Py_ssize_t k
    cdef Inputs inputs = gather_inputs(
        degree, bits, old_beliefs, messages, held, kind == OPENING, outside.old
    )
    cdef vec base, belief, signs = v_xor(inputs.signs, outside.sign)
    cdef vec to_most = v_shrink(v_min(inputs.least, outside.size), damping)
    cdef vec to_weakest = v_shrink(v_min(inputs.second, outside.size), damping)
    for k in range(degree):
        base = v_load(beliefs + 64 * bits[k]) if kind == FLOODING else held[k]
        belief = v_add_saturated(
            base,
            v_negate_where(
                v_xor(signs, held[k]),
                v_pick_equal(v_abs(held[k]), inputs.least, to_weakest, to_most),
            ),
        )
        v_store(beliefs + 64 * <Py_ssize_t>bits[k], belief)
        v_store(messages + LANES * k, v_sub(belief, base))
    return summary_of(inputs)


cdef inline inlined_void answer_checks(
    Py_ssize_t common_degree, const Side* side, Bank* bank, const uint8_t* summaries,
    uint8_t* old_beliefs, vec* spill, uint16_t damping, Pass kind,
) noexcept nogil:
    """`common_degree` is that of all checks, or 0."""
    cdef Py_ssize_t block, check, degree, offset, checks = side.checks
    cdef const int32_t* start = side.check_start
    cdef const int32_t* bits
    cdef const uint8_t* syndrome
    cdef const uint8_t* heard
    cdef uint8_t* told
    cdef uint8_t* old
    cdef uint8_t* new
    cdef uint8_t* messages = bank.messages
    cdef vec held[MAX_UNROLLED]
    cdef vec summary
    cdef Outside outside
    outside.old = v_set(0xFF)
    for block in range(bank.blocks):
        offset = byte_of(side.bit_rows, 0, LANES * block)
        new = bank.beliefs + offset
        old = old_beliefs + offset if kind == FLOODING else new
        offset = byte_of(side.check_rows, 0, LANES * block)
        heard, told = summaries + offset, bank.summary_out + offset
        syndrome = <uint8_t*>bank.syndrome + (offset >> 3)
        bits = side.check_bits
        for check in range(checks):
            degree = common_degree or start[check + 1] - start[check]
            summary = v_load(heard + 64 * check)
            outside.sign = v_xor(summary, v_from_bits(load_lane_bits(syndrome + 8 * check)))
            outside.size = v_and(summary, v_set(0x7F))
            # With a constant degree the inputs stay in registers.
            if kind != FLOODING and degree == 3:
                summary = answer_check(3, bits, old, new, messages, held, outside, damping, kind)
            elif kind != FLOODING and degree == 4:
                summary = answer_check(4, bits, old, new, messages, held, outside, damping, kind)
            elif kind != FLOODING and degree == 5:
                summary = answer_check(5, bits, old, new, messages, held, outside, damping, kind)
            elif kind != FLOODING and degree == 6:
                summary = answer_check(6, bits, old, new, messages, held, outside, damping, kind)
            else:
                summary = answer_check(
                    degree, bits, old, new, messages, spill, outside, damping, kind
                )
            v_store(told + 64 * check, summary)
            bits += degree
            messages += LANES * degree


cdef inline void answer_each_check(
    const Side* side, Bank* bank, const uint8_t* summaries, uint8_t* old_beliefs, vec* spill,
    uint16_t damping, Pass kind,
) noexcept nogil:
    # (3,4) seeds get loops of their own, with no branch inside.
    cdef Py_ssize_t degree = side.check_degree if damping == 2 else 0
    if kind == OPENING and degree == 3:
        answer_checks(3, side, bank, summaries, NULL, spill, 2, OPENING)
    elif kind == OPENING and degree == 4:
        answer_checks(4, side, bank, summaries, NULL, spill, 2, OPENING)
    elif kind == LAYERED and degree == 3:
        answer_checks(3, side, bank, summaries, NULL, spill, 2, LAYERED)
    elif kind == LAYERED and degree == 4:
        answer_checks(4, side, bank, summaries, NULL, spill, 2, LAYERED)
    else:
        answer_checks(0, side, bank, summaries, old_beliefs, spill, damping, kind)


cdef void summarise_checks(const Side* side, Bank* bank, vec* spill, bint opening) noexcept nogil:
    cdef Py_ssize_t block, check, checks = side.checks
    cdef const int32_t* start = side.check_start
    cdef const uint8_t* beliefs
    cdef const uint8_t* messages
    cdef uint8_t* told
    for block in range(bank.blocks):
        beliefs = bank.beliefs + byte_of(side.bit_rows, 0, LANES * block)
        messages = bank.messages + LANES * block * bank.edges
        told = bank.summary_out + byte_of(side.check_rows, 0, LANES * block)
        for check in range(checks):
            v_store(told + 64 * check, summary_of(gather_inputs(
                start[check + 1] - start[check], side.check_bits + start[check], beliefs,
                messages + LANES * start[check], spill, opening, v_set(0xFF),
            )))


cdef void restore_certain(const Side* side, Bank* bank, const uint8_t* costs) noexcept nogil:
    """No message may sway a qubit that is known to be good."""
    cdef Py_ssize_t block, bit, at
    cdef vec certain = v_set(CERTAIN_COST)
    for block in range(bank.blocks):
        for bit in range(side.bits):
            at = byte_of(side.bit_rows, bit, LANES * block)
            v_store(
                bank.beliefs + at,
                v_pick_equal(v_load(costs + at), certain, certain, v_load(bank.beliefs + at)),
            )


cdef inline uint64_t signs_of(const uint8_t* beliefs, Py_ssize_t parts) noexcept nogil:
    cdef Py_ssize_t part
    cdef uint64_t word = 0
    for part in range(parts):
        word |= v_sign_bits(v_load(beliefs + LANES * part)) << (LANES * part)
    return word


cdef inline void read_signs(
    Py_ssize_t parts, const uint8_t* beliefs, Py_ssize_t bits, uint64_t valid, uint64_t* guess
) noexcept nogil:
    """Four rows a step. Rows of padding keep their positive beliefs."""
    cdef Py_ssize_t step, k, bit
    for step in range((bits + 3) >> 2):
        for k in range(4):
            bit = 4 * step + k
            guess[bit] = signs_of(beliefs + 64 * bit, parts) & valid


cdef void take_guess(const Side* side, Bank* bank) noexcept nogil:
    """Flip where an error is likelier, and keep the syndrome of that guess up to date."""
    cdef Py_ssize_t plane, parts, bits = side.bits
    cdef uint64_t valid
    cdef const uint8_t* beliefs
    cdef uint64_t* guess
    cdef uint64_t* parity
    if bank.guess == bank.kept:
        bank.guess, bank.spare = bank.spare, bank.guess
    for plane in range(side.planes):
        parts = min(bank.blocks - plane * (64 // LANES), 64 // LANES)
        valid = low_bits(side.lanes - 64 * plane)
        beliefs = bank.beliefs + 64 * plane * side.bit_rows
        guess = bank.guess + plane * side.bit_rows
        parity = bank.parity + plane * side.check_rows
        if parts == 1:
            read_signs(1, beliefs, bits, valid, guess)
        else:
            read_signs(64 // LANES, beliefs, bits, valid, guess)
        parities(side, guess, parity)


cdef inline bint should_stop(
    Py_ssize_t weight, Py_ssize_t idle_halves, Py_ssize_t patience
) noexcept nogil:
    """A light residual is quickly left to the later stages; a heavy one is beyond them."""
    return (weight == 0) | (idle_halves >= patience + weight)
