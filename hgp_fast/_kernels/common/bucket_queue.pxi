# A bucket queue, highest rank first. An entry of rank 0 is dropped at once. Entries of
# one rank leave last in, first out. Nodes are not reused until the queue is cleared.
# Leans on base.pxd and simd.pxd.

cdef enum EntryKind:
    # The two kinds of single qubit have the number of their side.
    GENERATOR = 2
    SCAN = 3  # stands for generators that are not yet queued


cdef struct Entry:
    int32_t kind
    int32_t first, second  # (bit, lane) of a qubit, or the two bits of a generator
    int32_t below  # the next node of this rank, or 0


cdef struct Queue:
    Entry* nodes  # from index 1
    int32_t* heads
    uint64_t* occupied  # a bit for each rank
    Py_ssize_t words, used


cdef inline void push(
    Queue* queue, Py_ssize_t rank, int32_t kind, int32_t first, int32_t second
) noexcept nogil:
    """Written without a branch: an entry of rank 0 is overwritten by the next."""
    cdef Py_ssize_t node = queue.used + 1
    queue.nodes[node] = Entry(kind, first, second, queue.heads[rank])
    queue.heads[rank] = node
    queue.occupied[rank >> 6] |= bit_of(rank)
    queue.used += rank != 0


cdef inline Py_ssize_t top_rank(const Queue* queue) noexcept nogil:
    cdef Py_ssize_t word = queue.words - 1
    while word and not queue.occupied[word]:
        word -= 1
    return 64 * word + highest_bit(queue.occupied[word] | 1)


cdef inline Entry pop(Queue* queue, Py_ssize_t rank) noexcept nogil:
    cdef Entry entry = queue.nodes[queue.heads[rank]]
    queue.heads[rank] = entry.below
    queue.occupied[rank >> 6] ^= <uint64_t>(entry.below == 0) << (rank & 63)
    return entry


cdef inline void clear_queue(Queue* queue) noexcept nogil:
    cdef Py_ssize_t word
    for word in range(queue.words):
        while queue.occupied[word]:
            queue.heads[64 * word + lowest_bit(queue.occupied[word])] = 0
            queue.occupied[word] &= queue.occupied[word] - 1
    queue.used = 0
