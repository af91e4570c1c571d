"""The interface for other Cython modules. native.pxd declares and describes it."""

from libc.stdint cimport uint8_t

from hgp_fast._kernels.product.core cimport NOT_BINARY, Workspace

from hgp_fast._decoders.product.decoder import Decoder


cdef int checked(int outcome) except -1 nogil:
    if outcome == NOT_BINARY:
        with gil:
            raise ValueError("the syndrome must hold only 0 and 1, and its padding bits only 0")
    return outcome


cdef class NativeDecoder:
    """A handle on a Decoder with its own scratch memory, for one thread at a time."""

    def __cinit__(self, decoder):
        if not isinstance(decoder, Decoder):
            raise TypeError(f"expected an hgp_fast.Decoder, got {type(decoder).__name__}")
        cdef Workspace workspace = decoder._new_workspace()
        self._workspace = workspace
        self.num_checks = workspace.grid.num_checks
        self.num_qubits = workspace.grid.num_qubits

    cdef int decode(self, const uint8_t* syndrome, uint8_t* correction) except -1 nogil:
        return checked((<Workspace>self._workspace).decode(syndrome, False, correction, False))

    cdef int decode_packed(self, const uint8_t* syndrome, uint8_t* correction) except -1 nogil:
        return checked((<Workspace>self._workspace).decode(syndrome, True, correction, True))
