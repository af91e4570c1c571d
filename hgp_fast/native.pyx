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

from hgp_fast._decoders.faults.circuit_decoder import CircuitDecoder, packed_decoder
from hgp_fast._decoders.product.decoder import Decoder

include "_kernels/common/bits.pxi"

ctypedef int (*Call)(void* state, const uint8_t* bits, uint8_t* answer) noexcept nogil
ctypedef int (*LossCall)(
    void* state, const uint8_t* events, const uint8_t* lost, uint8_t* flips
) noexcept nogil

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
        size_t num_measurements
        LossCall predict_with_loss, predict_with_loss_packed
        int (*push_lost)(void* state, const uint8_t* lost, size_t count) noexcept nogil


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


cdef int take_row(
    const uint8_t* bits, Py_ssize_t count, bint packed, Buffer room, const uint8_t** row
) except -1 nogil:
    """Points to them as a packed row. Returns whether they are binary."""
    if packed:
        row[0] = bits
        return not (count & 7 and bits[count >> 3] >> (count & 7))
    row[0] = <uint8_t*>room.resize(count // 8 + 24)
    return pack_bytes(bits, count, <uint8_t*>room.data)


@cython.final
cdef class CircuitState(Scratch):
    cdef Windows pipeline
    cdef Progress progress
    cdef Py_ssize_t detectors, observables, records
    cdef Buffer events, reports
    cdef uint8_t* flips

    def __init__(self, decoder):
        packed = packed_decoder(decoder)
        self.pipeline, self.events, self.reports = packed.stream_pool.take(), Buffer(), Buffer()
        self.pipeline.prepare_all(False)
        self.pipeline.watch.start(None)
        self.progress, self.records = self.pipeline.start(1), packed.model.records
        self.detectors, self.observables = decoder.num_detectors, decoder.num_observables
        self.flips = <uint8_t*>self.allocate(self.pipeline.flip_bytes + 16, 1)

    cdef int push(self, const uint8_t* bits, size_t events, size_t reports) except -1 nogil:
        """Of one kind."""
        cdef Batch batch
        if (
            events > <size_t>(self.detectors - self.progress.events.received)
            or reports > <size_t>(self.records - self.progress.reports.received)
        ):
            return WRONG_COUNT
        memset(&batch, 0, sizeof(Batch))
        if not take_row(bits, events + reports, False, self.events, &batch.events):
            return NOT_BINARY
        batch.reports = batch.events
        ignore_signals(True)
        try:
            self.pipeline.push(self.progress, &batch, events, reports)
        finally:
            ignore_signals(False)
        return self.read(NULL)

    cdef int read(self, uint8_t* flips) noexcept nogil:
        cdef uint8_t converged
        self.pipeline.read(self.progress, self.flips, &converged)
        if flips != NULL:
            unpack_bytes(self.flips, self.observables, flips)
        return converged

    cdef int finish(self, uint8_t* flips) except -1 nogil:
        if self.progress.events.received + self.progress.reports.received < (
            self.detectors + self.records
        ):
            return WRONG_COUNT
        cdef int converged = self.read(flips)
        self.pipeline.restart(self.progress, 1)
        return converged

    cdef int counted(self, int outcome, size_t events, size_t reports) except -1 nogil:
        if outcome == WRONG_COUNT:
            with gil:
                name, expected = "events", self.detectors
                total = <object>self.progress.events.received + <object>events
                if reports or (total == expected and not events):
                    name, expected = "reports", self.records
                    total = <object>self.progress.reports.received + <object>reports
                raise ValueError(f"the shot would have {total} {name}; expected {expected}")
        return checked(outcome, "events and the reports" if self.records else "events")

    cdef int whole(
        self, const uint8_t* events, const uint8_t* lost, uint8_t* flips, bint packed
    ) except -1 nogil:
        """As `predict`, with exceptions."""
        cdef int outcome = self.predict(events, lost, flips, packed)
        if outcome == WRONG_COUNT:
            with gil:
                raise ValueError("the circuit loses atoms; expected predict_with_loss")
        return self.counted(outcome, 0, 0)

    cdef int predict(
        self, const uint8_t* events, const uint8_t* lost, uint8_t* flips, bint packed
    ) except -1 nogil:
        cdef uint8_t converged
        cdef Batch batch
        if self.records and lost == NULL:
            return WRONG_COUNT
        memset(&batch, 0, sizeof(Batch))
        batch.count, batch.converged, batch.flips = 1, &converged, flips if packed else self.flips
        if not take_row(events, self.detectors, packed, self.events, &batch.events) or (
            self.records and not take_row(lost, self.records, packed, self.reports, &batch.reports)
        ):
            return NOT_BINARY
        ignore_signals(True)
        try:
            self.pipeline.decode(&batch)
        finally:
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
        self.num_measurements = (<CircuitState>self._state).records

    cdef int predict(self, const uint8_t* events, uint8_t* flips) except -1 nogil:
        return (<CircuitState>self._state).whole(events, NULL, flips, False)

    cdef int predict_packed(self, const uint8_t* events, uint8_t* flips) except -1 nogil:
        return (<CircuitState>self._state).whole(events, NULL, flips, True)

    cdef int predict_with_loss(
        self, const uint8_t* events, const uint8_t* lost, uint8_t* flips
    ) except -1 nogil:
        return (<CircuitState>self._state).whole(events, lost, flips, False)

    cdef int predict_with_loss_packed(
        self, const uint8_t* events, const uint8_t* lost, uint8_t* flips
    ) except -1 nogil:
        return (<CircuitState>self._state).whole(events, lost, flips, True)

    cdef int push(self, const uint8_t* events, size_t count) except -1 nogil:
        cdef int outcome = (<CircuitState>self._state).push(events, count, 0)
        return (<CircuitState>self._state).counted(outcome, count, 0)

    cdef int push_lost(self, const uint8_t* lost, size_t count) except -1 nogil:
        cdef int outcome = (<CircuitState>self._state).push(lost, 0, count)
        return (<CircuitState>self._state).counted(outcome, 0, count)

    cdef int64_t settled(self, uint8_t* flips) noexcept nogil:
        return c_settled(<void*>self._state, flips)

    cdef int finish(self, uint8_t* flips) except -1 nogil:
        cdef int outcome = (<CircuitState>self._state).finish(flips)
        return (<CircuitState>self._state).counted(outcome, 0, 0)


cdef int run(void* state, const uint8_t* bits, uint8_t* answer, bint packed) except -1 nogil:
    return (<Workspace>state).decode(bits, packed, answer, packed)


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


cdef int run_circuit(
    void* state, const uint8_t* events, const uint8_t* lost, uint8_t* flips, bint packed
) except -1 nogil:
    return (<CircuitState>state).predict(events, lost, flips, packed)


ctypedef int (*Predict)(void*, const uint8_t*, const uint8_t*, uint8_t*, bint) noexcept nogil


cdef int c_with_loss(
    void* state, const uint8_t* events, const uint8_t* lost, uint8_t* flips
) noexcept nogil:
    return c_outcome((<Predict><void*>run_circuit)(state, events, lost, flips, False))


cdef int c_with_loss_packed(
    void* state, const uint8_t* events, const uint8_t* lost, uint8_t* flips
) noexcept nogil:
    return c_outcome((<Predict><void*>run_circuit)(state, events, lost, flips, True))


cdef int c_predict(void* state, const uint8_t* bits, uint8_t* answer) noexcept nogil:
    return c_with_loss(state, bits, NULL, answer)


cdef int c_predict_packed(void* state, const uint8_t* bits, uint8_t* answer) noexcept nogil:
    return c_with_loss_packed(state, bits, NULL, answer)


cdef int run_push(void* state, const uint8_t* bits, size_t events, size_t reports) except -1 nogil:
    return (<CircuitState>state).push(bits, events, reports)


cdef int run_finish(void* state, const uint8_t* bits, uint8_t* flips, bint packed) except -1 nogil:
    return (<CircuitState>state).finish(flips)


ctypedef int (*Push)(void*, const uint8_t*, size_t, size_t) noexcept nogil


cdef int c_push(void* state, const uint8_t* events, size_t count) noexcept nogil:
    return c_outcome((<Push><void*>run_push)(state, events, count, 0))


cdef int c_push_lost(void* state, const uint8_t* lost, size_t count) noexcept nogil:
    return c_outcome((<Push><void*>run_push)(state, lost, 0, count))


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
            c_predict_packed, c_push, c_settled, c_finish, (<CircuitState>owner.state).records,
            c_with_loss, c_with_loss_packed, c_push_lost,
        )
        owning = PyCapsule_New(&owner.circuit_decoder, HGP_FAST_CIRCUIT_DECODER, release)
    else:
        raise TypeError(
            f"expected an hgp_fast.Decoder or CircuitDecoder, got {type(decoder).__name__}"
        )
    PyCapsule_SetContext(owning, <void*>owner)
    Py_INCREF(owner)
    return owning
