# Decode from Cython without the GIL:
#
#     from hgp_fast.native cimport NativeDecoder
#     cdef NativeDecoder native = NativeDecoder(decoder)    # with the GIL; one for each thread
#
# Both methods return 1 if the correction has the syndrome and 0 on a halt. They raise ValueError
# for a syndrome that is not binary.
from libc.stdint cimport uint8_t


cdef class NativeDecoder:
    cdef readonly Py_ssize_t num_checks, num_qubits
    cdef object _workspace

    # One byte for each bit: num_checks in, num_qubits out.
    cdef int decode(self, const uint8_t* syndrome, uint8_t* correction) except -1 nogil

    # Little bit order: (num_checks + 7) // 8 bytes in, (num_qubits + 7) // 8 out.
    cdef int decode_packed(self, const uint8_t* syndrome, uint8_t* correction) except -1 nogil
