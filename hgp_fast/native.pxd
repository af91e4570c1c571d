# Decode from Cython without the GIL:
#
#     from hgp_fast.native cimport NativeCircuitDecoder, NativeDecoder
#     cdef NativeDecoder native = NativeDecoder(decoder)    # with the GIL; one for each thread
#
# All methods return 1 if the shot converged and 0 on a halt. They raise ValueError for input that
# is not binary.
from libc.stdint cimport int64_t, uint8_t


cdef class NativeDecoder:
    cdef readonly Py_ssize_t num_checks, num_qubits
    cdef object _workspace

    # One byte for each bit: num_checks in, num_qubits out.
    cdef int decode(self, const uint8_t* syndrome, uint8_t* correction) except -1 nogil

    # Little bit order: (num_checks + 7) // 8 bytes in, (num_qubits + 7) // 8 out.
    cdef int decode_packed(self, const uint8_t* syndrome, uint8_t* correction) except -1 nogil


cdef class NativeCircuitDecoder:
    cdef readonly Py_ssize_t num_detectors, num_observables
    cdef object _state
    cdef readonly Py_ssize_t num_measurements  # 0 for a circuit without loss

    # One byte for each bit: num_detectors in, num_observables out.
    cdef int predict(self, const uint8_t* events, uint8_t* flips) except -1 nogil

    # Little bit order: (num_detectors + 7) // 8 bytes in, (num_observables + 7) // 8 out.
    cdef int predict_packed(self, const uint8_t* events, uint8_t* flips) except -1 nogil

    # A stream of one shot. `push` takes a byte for each of the next `count` detectors. `settled`
    # writes the flips so far, and returns the committed rounds. `finish` writes those of the whole
    # shot, and starts the next. Too many events or too few raise ValueError, and change nothing.
    cdef int push(self, const uint8_t* events, size_t count) except -1 nogil
    cdef int64_t settled(self, uint8_t* flips) noexcept nogil
    cdef int finish(self, uint8_t* flips) except -1 nogil

    # For a circuit with loss, on which `predict` raises ValueError. `lost` has an entry for each
    # measurement, packed as the events are. A stream takes the next `count` at their own pace.
    cdef int predict_with_loss(
        self, const uint8_t* events, const uint8_t* lost, uint8_t* flips
    ) except -1 nogil
    cdef int predict_with_loss_packed(
        self, const uint8_t* events, const uint8_t* lost, uint8_t* flips
    ) except -1 nogil
    cdef int push_lost(self, const uint8_t* lost, size_t count) except -1 nogil
