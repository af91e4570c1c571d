"""Leaks, found by counting bytes. Peak memory is a benchmark."""

import ctypes
import gc
import pickle
import sys

import pytest
from helpers import HAMMING, sample

import hgp_fast as hf

_FIELDS = "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost"


class MallocInfo(ctypes.Structure):
    _fields_ = [(name, ctypes.c_size_t) for name in _FIELDS.split()]


def allocated():
    """Bytes held through malloc, and blocks held by Python's own allocator."""
    mallinfo = getattr(ctypes.CDLL(None), "mallinfo2", None)
    if mallinfo is None:
        pytest.skip("counting allocated bytes needs glibc")
    mallinfo.restype = MallocInfo
    gc.collect()
    # Python's bounded cache of attribute names keeps strings that scipy builds for each call.
    getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()
    info = mallinfo()
    return info.uordblks + info.hblkhd, sys.getallocatedblocks()


@pytest.mark.parametrize("method, count", [("bp+ssf+ssf_3+repair+retry", 10_000), ("pal", 2000)])
def test_building_and_dropping_decoders_leaks_nothing(method, count):
    code = hf.HgpCode(HAMMING)
    syndrome = sample(code, 0.1, 1, 0)[1][0]

    def churn(times):
        for _ in range(times):
            hf.Decoder(code, method, error_rate=0.1).decode(syndrome)
        return allocated()

    before, after = churn(200), churn(count)
    # The smallest leak would be one block, of 32 bytes, for each decoder.
    assert after[0] - before[0] < 16 * count
    assert after[1] - before[1] < count / 2


def test_fault_decoders_leak_nothing():
    circuit = hf.memory_circuit(hf.HgpCode([[1, 1, 0], [0, 1, 1]]), rounds=2, error_rate=0.05)
    state = pickle.dumps(hf.CircuitDecoder(circuit))
    events = circuit.compile_detector_sampler(seed=0).sample(4)

    def churn(times):
        for _ in range(times):
            pickle.loads(state).predict_batch(events)
        return allocated()

    before, after = churn(100), churn(500)
    assert after[0] - before[0] < 24 * 500 and after[1] - before[1] < 250
