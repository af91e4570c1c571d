"""The interfaces for compiled code. native.pxd and include/hgp_fast.h declare and describe them."""

cimport cython
from cpython.exc cimport PyErr_Clear
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from hgp_fast._kernels.common.base cimport Buffer, Scratch, ignore_signals
from hgp_fast._kernels.common.simd cimport *
from hgp_fast._kernels.faults.pipeline cimport Batch
from hgp_fast._kernels.faults.windows cimport Progress, Windows
from hgp_fast._kernels.product.core cimport NOT_BINARY, Workspace

from hgp_fast._decoders.faults.circuit_decoder import CircuitDecoder
from hgp_fast._decoders.product.decoder import Decoder

include "_kernels/common/bits.pxi"

ctypedef int (*Call)(void* state, const uint8_t* bits, uint8_t* answer) noexcept nogil

cdef extern from "hgp_fast.h":
    enum:
        HGP_FAST_NOT_BINARY
        HGP_FAST_FAILED
        HGP_FAST_WRONG_COUNT

    const char* HGP_FAST_DECODER
    const char* HGP_FAST_CIRCUIT_DECODER

    ctypedef struct hgp_fast_decoder:
        size_t num_checks, num_qubits
        void* state
        Call decode, decode_packed

    ctypedef struct hgp_fast_circuit_decoder:
        size_t num_detectors, num_observables
        void* state
        Call predict, predict_packed
        int (*push)(void* state, const uint8_t* events, size_t count) noexcept nogil
        int64_t (*settled)(void* state, uint8_t* flips) noexcept nogil
        int (*finish)(void* state, uint8_t* flips) noexcept nogil


cdef enum:
    WRONG_COUNT = -7


cdef int checked(int outcome, const char* name) except -1 nogil:
    if outcome == NOT_BINARY:
        with gil:
            raise ValueError(f"the {name.decode()} must hold only 0 and 1, and padding bits only 0")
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
        return checked(run(<void*>self._workspace, syndrome, correction, False), "syndrome")

    cdef int decode_packed(self, const uint8_t* syndrome, uint8_t* correction) except -1 nogil:
        return checked(run(<void*>self._workspace, syndrome, correction, True), "syndrome")


@cython.final
cdef class CircuitState(Scratch):
    cdef Windows pipeline
    cdef Progress progress
    cdef Py_ssize_t detectors, observables
    cdef Buffer events
    cdef uint8_t* flips

    def __init__(self, decoder):
        if decoder._loss:
            raise ValueError(
                "the native interface takes no reports of loss; expected a circuit without "
                "I_ERROR[loss], or else predict with lost="
            )
        self.pipeline, self.events = decoder._stream_pool.take(), Buffer()
        self.pipeline.prepare_all()
        self.pipeline.watch.start(None)
        self.progress = self.pipeline.start(1)
        self.detectors, self.observables = decoder.num_detectors, decoder.num_observables
        self.flips = <uint8_t*>self.allocate(self.pipeline.flip_bytes + 16, 1)

    cdef int push(self, const uint8_t* events, size_t count) except -1 nogil:
        cdef Batch batch
        if count > <size_t>(self.detectors - self.progress.received):
            return WRONG_COUNT
        memset(&batch, 0, sizeof(Batch))
        batch.events = <uint8_t*>self.events.resize(count // 8 + 24)
        if not pack_bytes(events, count, <uint8_t*>self.events.data):
            return NOT_BINARY
        ignore_signals(True)
        self.pipeline.push(self.progress, &batch, count)
        ignore_signals(False)
        return self.read(NULL)

    cdef int read(self, uint8_t* flips) noexcept nogil:
        cdef uint8_t converged
        self.pipeline.read(self.progress, self.flips, &converged)
        if flips != NULL:
            unpack_bytes(self.flips, self.observables, flips)
        return converged

    cdef int finish(self, uint8_t* flips) except -1 nogil:
        if self.progress.received < self.detectors:
            return WRONG_COUNT
        cdef int converged = self.read(flips)
        self.pipeline.restart(self.progress, 1)
        return converged

    cdef int counted(self, int outcome, size_t more) except -1 nogil:
        if outcome == WRONG_COUNT:
            with gil:
                total = <object>self.progress.received + <object>more
                raise ValueError(f"the shot would have {total} events; expected {self.detectors}")
        return checked(outcome, "events")

    cdef int predict(self, const uint8_t* events, uint8_t* flips, bint packed) except -1 nogil:
        cdef uint8_t converged
        cdef Batch batch
        memset(&batch, 0, sizeof(Batch))
        batch.count, batch.converged, batch.events, batch.flips = 1, &converged, events, flips
        if not packed:
            batch.events = <uint8_t*>self.events.resize(self.detectors // 8 + 24)
            batch.flips = self.flips
            if not pack_bytes(events, self.detectors, <uint8_t*>self.events.data):
                return NOT_BINARY
        elif self.detectors & 7 and events[self.detectors >> 3] >> (self.detectors & 7):
            return NOT_BINARY
        ignore_signals(True)
        self.pipeline.decode(&batch)
        ignore_signals(False)
        if not packed:
            unpack_bytes(self.flips, self.observables, flips)
        return converged


cdef class NativeCircuitDecoder:
    """A handle on a CircuitDecoder with its own scratch memory, for one thread at a time."""

    def __cinit__(self, decoder):
        if not isinstance(decoder, CircuitDecoder):
            raise TypeError(f"expected an hgp_fast.CircuitDecoder, got {type(decoder).__name__}")
        self._state = CircuitState(decoder)
        self.num_detectors, self.num_observables = decoder.num_detectors, decoder.num_observables

    cdef int predict(self, const uint8_t* events, uint8_t* flips) except -1 nogil:
        return checked((<CircuitState>self._state).predict(events, flips, False), "events")

    cdef int predict_packed(self, const uint8_t* events, uint8_t* flips) except -1 nogil:
        return checked((<CircuitState>self._state).predict(events, flips, True), "events")

    cdef int push(self, const uint8_t* events, size_t count) except -1 nogil:
        cdef int outcome = (<CircuitState>self._state).push(events, count)
        return (<CircuitState>self._state).counted(outcome, count)

    cdef int64_t settled(self, uint8_t* flips) noexcept nogil:
        return c_settled(<void*>self._state, flips)

    cdef int finish(self, uint8_t* flips) except -1 nogil:
        return (<CircuitState>self._state).counted((<CircuitState>self._state).finish(flips), 0)


cdef int run(void* state, const uint8_t* bits, uint8_t* answer, bint packed) except -1 nogil:
    return (<Workspace>state).decode(bits, packed, answer, packed)


cdef int run_circuit(void* state, const uint8_t* bits, uint8_t* flips, bint packed) except -1 nogil:
    return (<CircuitState>state).predict(bits, flips, packed)


ctypedef int (*Run)(void* state, const uint8_t* bits, uint8_t* answer, bint packed) noexcept nogil


cdef int for_c(
    void* function, void* state, const uint8_t* bits, uint8_t* answer, bint packed
) noexcept nogil:
    """A C caller may hold the GIL on another thread, and cannot take an exception."""
    ignore_signals(True)
    cdef int outcome = (<Run>function)(state, bits, answer, packed)
    return c_outcome(outcome)


cdef int c_outcome(int outcome) noexcept nogil:
    ignore_signals(False)
    if outcome == WRONG_COUNT:
        return HGP_FAST_WRONG_COUNT
    if outcome == -1:
        with gil:
            PyErr_Clear()
        return HGP_FAST_FAILED
    return HGP_FAST_NOT_BINARY if outcome == NOT_BINARY else outcome


cdef int c_decode(void* state, const uint8_t* bits, uint8_t* answer) noexcept nogil:
    return for_c(<void*>run, state, bits, answer, False)


cdef int c_decode_packed(void* state, const uint8_t* bits, uint8_t* answer) noexcept nogil:
    return for_c(<void*>run, state, bits, answer, True)


cdef int c_predict(void* state, const uint8_t* bits, uint8_t* answer) noexcept nogil:
    return for_c(<void*>run_circuit, state, bits, answer, False)


cdef int c_predict_packed(void* state, const uint8_t* bits, uint8_t* answer) noexcept nogil:
    return for_c(<void*>run_circuit, state, bits, answer, True)


cdef int run_push(void* state, const uint8_t* events, size_t count) except -1 nogil:
    return (<CircuitState>state).push(events, count)


cdef int run_finish(void* state, const uint8_t* bits, uint8_t* flips, bint packed) except -1 nogil:
    return (<CircuitState>state).finish(flips)


ctypedef int (*Push)(void* state, const uint8_t* events, size_t count) noexcept nogil


cdef int c_push(void* state, const uint8_t* events, size_t count) noexcept nogil:
    return c_outcome((<Push><void*>run_push)(state, events, count))


cdef int64_t c_settled(void* state, uint8_t* flips) noexcept nogil:
    (<CircuitState>state).read(flips)
    return (<CircuitState>state).progress.committed_rounds


cdef int c_finish(void* state, uint8_t* flips) noexcept nogil:
    return for_c(<void*>run_finish, state, NULL, flips, False)


@cython.final
cdef class Owner:
    cdef object state
    cdef hgp_fast_decoder decoder
    cdef hgp_fast_circuit_decoder circuit_decoder


cdef void release(object owning) noexcept:
    Py_XDECREF(<PyObject*>PyCapsule_GetContext(owning))


def capsule(decoder):
    """A PyCapsule that owns a struct of hgp_fast.h, for a Decoder or a CircuitDecoder.

    >>> import hgp_fast as hf, hgp_fast.native
    >>> decoder = hf.Decoder(hf.bundled_code("peg34_900"), error_rate=0.01)
    >>> type(hgp_fast.native.capsule(decoder)).__name__
    'PyCapsule'
    """
    cdef Owner owner = Owner()
    cdef NativeDecoder native
    if isinstance(decoder, Decoder):
        native = NativeDecoder(decoder)
        owner.state = native._workspace
        owner.decoder = hgp_fast_decoder(
            native.num_checks, native.num_qubits, <void*>owner.state, c_decode, c_decode_packed
        )
        owning = PyCapsule_New(&owner.decoder, HGP_FAST_DECODER, release)
    elif isinstance(decoder, CircuitDecoder):
        owner.state = CircuitState(decoder)
        owner.circuit_decoder = hgp_fast_circuit_decoder(
            decoder.num_detectors, decoder.num_observables, <void*>owner.state, c_predict,
            c_predict_packed, c_push, c_settled, c_finish,
        )
        owning = PyCapsule_New(&owner.circuit_decoder, HGP_FAST_CIRCUIT_DECODER, release)
    else:
        raise TypeError(
            f"expected an hgp_fast.Decoder or CircuitDecoder, got {type(decoder).__name__}"
        )
    PyCapsule_SetContext(owning, <void*>owner)
    Py_INCREF(owner)
    return owning
