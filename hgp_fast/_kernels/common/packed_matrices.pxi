# Matrices that multiply packed rows: any sparse one, and the logical checks of a product.
# Leans on base.pxd and simd.pxd.

# Four ones of a column. Each is the number of its byte, shifted by 8, and its mask. Zeros fill up.
cdef struct Quad:
    uint32_t ones[4]


cdef struct Columns:
    const Quad* quads
    const int32_t* start  # the first quad of each column, or NULL if each has exactly one


cdef inline const Quad* first_quad(Columns matrix, Py_ssize_t column) noexcept nogil:
    return matrix.quads + (column if matrix.start == NULL else matrix.start[column])


cdef inline void add_quad(const Quad* quad, uint8_t* target) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(4):
        target[quad.ones[k] >> 8] ^= <uint8_t>quad.ones[k]


cdef inline void add_column(Columns matrix, Py_ssize_t column, uint8_t* target) noexcept nogil:
    cdef Py_ssize_t index
    if matrix.start == NULL:
        add_quad(matrix.quads + column, target)
    else:
        for index in range(matrix.start[column], matrix.start[column + 1]):
            add_quad(matrix.quads + index, target)


cdef inline void add_columns(
    Columns matrix, Py_ssize_t first, uint64_t chosen, uint8_t* target
) noexcept nogil:
    while chosen:
        add_column(matrix, first + lowest_bit(chosen), target)
        chosen &= chosen - 1


@cython.final
cdef class BitMatrix(Scratch):
    """A sparse binary matrix, from its compressed columns."""

    cdef Columns columns
    cdef readonly Py_ssize_t row_bytes, column_bytes
    cdef Py_ssize_t width

    def __init__(self, Py_ssize_t height, column_start, column_rows):
        cdef const int64_t[::1] start = np.ascontiguousarray(column_start, dtype=np.int64)
        cdef const int32_t[::1] rows = np.ascontiguousarray(column_rows, dtype=np.int32)
        cdef Py_ssize_t column, edge
        self.make_room(height, np.diff(start).astype(np.int32))
        for column in range(self.width):
            for edge in range(start[column], start[column + 1]):
                self.set_one(column, edge - start[column], rows[edge])

    @staticmethod
    def of_product(product):
        """The checks of a hgp_fast._codes.product.Product, without building them in scipy."""
        cdef BitMatrix matrix = BitMatrix.__new__(BitMatrix)
        cdef const int32_t[::1] start, checks
        cdef Py_ssize_t s, bit, bits, lane, edge, first, rows, columns
        rows, columns = product.grid_shape
        codes = [code.tocsc() for code in product.line_codes]
        degrees = [np.diff(code.indptr).astype(np.int32) for code in codes]
        degrees = [np.repeat(degrees[0], columns), np.tile(degrees[1], rows)]
        matrix.make_room(
            rows * columns, np.concatenate(degrees if product.columns_first else degrees[::-1])
        )
        for s in range(2):
            start, checks = codes[s].indptr.astype(np.int32), codes[s].indices.astype(np.int32)
            bits, first = codes[s].shape[1], product.first_qubits[s]
            for bit in range(bits):
                for lane in range(rows if s else columns):
                    for edge in range(start[bit], start[bit + 1]):
                        matrix.set_one(
                            first + (lane * bits + bit if s else bit * columns + lane),
                            edge - start[bit],
                            lane * columns + checks[edge] if s else checks[edge] * columns + lane,
                        )
        return matrix

    cdef make_room(self, Py_ssize_t height, degrees):
        self.width = len(degrees)
        self.row_bytes, self.column_bytes = (self.width + 7) // 8, (height + 7) // 8
        quads = (degrees + 3) // 4
        self.columns.quads = <Quad*>self.allocate(quads.sum(), sizeof(Quad))
        if (quads != 1).any():
            self.columns.start = <int32_t*>self.copy_of(np.cumsum(np.insert(quads, 0, 0)), "i4")

    cdef inline void set_one(self, Py_ssize_t column, Py_ssize_t place, uint32_t row) noexcept:
        cdef Quad* quad = <Quad*>first_quad(self.columns, column) + (place >> 2)
        quad.ones[place & 3] = row >> 3 << 8 | 1 << (row & 7)

    def multiply(self, const uint8_t[:, ::1] vectors not None):
        """The matrix times each row."""
        products = np.zeros((vectors.shape[0], self.column_bytes), dtype=np.uint8)
        cdef uint8_t[:, ::1] rows = products
        cdef Py_ssize_t shot
        if self.column_bytes and self.row_bytes:
            with nogil:
                for shot in range(vectors.shape[0]):
                    self.add_product(&vectors[shot, 0], &rows[shot, 0])
        return products

    def add_up(self, const Py_ssize_t[::1] starts not None, const int32_t[::1] listed not None):
        """The sum of each list of columns."""
        sums = np.zeros((starts.shape[0] - 1, self.column_bytes), dtype=np.uint8)
        cdef uint8_t[:, ::1] rows = sums
        cdef Py_ssize_t shot, index
        with nogil:
            for shot in range(rows.shape[0] if self.column_bytes else 0):
                for index in range(starts[shot], starts[shot + 1]):
                    add_column(self.columns, listed[index], &rows[shot, 0])
        return sums

    cdef inline void add_product(self, const uint8_t* vector, uint8_t* product) noexcept nogil:
        cdef Py_ssize_t index, size = self.row_bytes
        cdef Columns columns = self.columns
        for index in range((size + 7) >> 3):
            add_columns(columns, 64 * index, word_of_row(vector, size, index), product)


cdef struct Sector:
    Py_ssize_t first_qubit, qubits, row_length, words
    const int32_t* place_of  # for each bit, its place among the free ones, or -1
    const uint64_t* codewords  # [lane][word]: a bit for each codeword across the lanes
    Py_ssize_t first_word  # of its sums


@cython.final
cdef class LogicalChecks(Scratch):
    """Each logical operator of a product is a codeword across the lanes, at one free bit.

    Written out, they would outweigh the decoder many times. Each side is (first qubit, place of
    each bit, codewords of each lane), as in Sector.
    """

    cdef Sector sectors[2]
    cdef Py_ssize_t words

    def __init__(self, *sides):
        for s, (first_qubit, place_of, codewords) in enumerate(sides):
            lanes, words = codewords.shape
            self.sectors[s] = Sector(
                first_qubit, len(place_of) * lanes, len(place_of) if s else lanes, words,
                <int32_t*>self.copy_of(place_of, "i4"), <uint64_t*>self.copy_of(codewords, "u8"),
                self.words,
            )
            self.words += words * (place_of >= 0).sum()

    def tells_apart(
        self, const uint8_t[:, ::1] first not None, const uint8_t[:, ::1] second not None
    ):
        """For each pair of rows, whether some logical operator sees a difference."""
        apart = np.zeros(first.shape[0], dtype=np.uint8)
        cdef uint8_t[::1] answers = apart
        cdef uint64_t[::1] sums = np.zeros(self.words + 1, dtype=np.uint64)
        cdef Py_ssize_t shot, index, size = first.shape[1]
        cdef uint64_t word
        with nogil:
            for shot in range(first.shape[0]):
                # Most corrections are the very error.
                if memcmp(&first[shot, 0], &second[shot, 0], size) == 0:
                    continue
                for index in range((size + 7) >> 3):
                    word = word_of_row(&first[shot, 0], size, index)
                    word ^= word_of_row(&second[shot, 0], size, index)
                    while word:
                        self.add_qubit(64 * index + lowest_bit(word), &sums[0])
                        word &= word - 1
                for index in range(self.words):
                    answers[shot] |= sums[index] != 0
                    sums[index] = 0
        return apart.view(bool)

    cdef inline void add_qubit(self, Py_ssize_t qubit, uint64_t* sums) noexcept nogil:
        cdef bint s = <size_t>(qubit - self.sectors[1].first_qubit) < <size_t>self.sectors[1].qubits
        cdef const Sector* sector = &self.sectors[s]
        cdef uint32_t within = qubit - sector.first_qubit, length = sector.row_length
        cdef Py_ssize_t index, bit = within // length, lane = within % length
        if s:
            bit, lane = lane, bit
        if sector.place_of[bit] >= 0:
            sums += sector.first_word + sector.place_of[bit] * sector.words
            for index in range(sector.words):
                sums[index] ^= sector.codewords[lane * sector.words + index]
