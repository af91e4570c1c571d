"""Other people's Cython and C, from the manual, built against the installed package."""

import subprocess
import sysconfig
from pathlib import Path

from helpers import ROOT, blocks, run_python

import hgp_fast as hf

CIRCUIT = """
import numpy as np, pytest, hgp_fast as hf
circuit = hf.memory_circuit(hf.HgpCode(hf.peg(12, 3, 4)), rounds=2, error_rate=0.006)
events = circuit.compile_detector_sampler(seed=0).sample(200).astype(np.uint8)
decoder = hf.CircuitDecoder(circuit)
expected = decoder.predict_batch(events)
pack = lambda rows: np.packbits(rows, axis=-1, bitorder="little")
"""
USE_NATIVE = """
import numpy as np, pytest, hgp_fast as hf, simulator, packed
code = hf.bundled_code("peg34_900")
errors = (np.random.default_rng(0).random((200, code.n)) < 0.03).astype(np.uint8)
syndromes = np.ascontiguousarray((code.hx @ errors.T).T % 2)
for method in (None, "ssf", "ssf+pal"):
    decoder = hf.Decoder(code, method, error_rate=0.03)
    expected, converged = decoder.decode_batch(syndromes, return_converged=True)
    corrections = np.empty_like(errors)
    assert simulator.count_halts(decoder, syndromes, corrections) == (~converged).sum()
    assert (corrections == expected).all()
    row, answer = (np.packbits(a[0], bitorder="little").tobytes() for a in (syndromes, expected))
    assert packed.decode(decoder, row) == answer
with pytest.raises(ValueError, match="only 0 and 1"):
    simulator.count_halts(decoder, syndromes + 1, corrections)
with pytest.raises(TypeError, match="expected an hgp_fast.Decoder"):
    simulator.count_halts(code, syndromes, corrections)
"""
USE_NATIVE += (
    CIRCUIT
    + """
assert packed.predict(decoder, list(map(bytes, events)), False) == list(map(bytes, expected))
rows = list(map(bytes, pack(events)))
assert packed.predict(decoder, rows, True) == list(map(bytes, pack(expected)))
with pytest.raises(ValueError, match="only 0 and 1"):
    packed.predict(decoder, [bytes(events[0] + 1)], False)
with pytest.raises(TypeError, match="expected an hgp_fast.CircuitDecoder"):
    packed.predict(circuit, [], False)
circuit = hf.memory_circuit(hf.HgpCode(hf.peg(8, 3, 4)), rounds=20, error_rate=0.002)
decoder, events = hf.CircuitDecoder(circuit, window=4), circuit.compile_detector_sampler().sample(9)
rows, expected = list(map(bytes, events)), list(map(bytes, decoder.predict_batch(events)))
assert packed.predict(decoder, rows, False) == expected
assert packed.stream(decoder, rows) == [(21, flips, flips) for flips in expected]
for row in (rows[0][:-1], rows[0] + bytes(1)):
    with pytest.raises(ValueError, match=f"{len(row)} events; expected 1920"):
        packed.stream(decoder, [row])
"""
)
PACKED = """
from libc.stdint cimport uint8_t
from hgp_fast.native cimport NativeCircuitDecoder, NativeDecoder

def predict(decoder, shots, bint packed):
    cdef NativeCircuitDecoder native = NativeCircuitDecoder(decoder)
    cdef const uint8_t* events
    cdef uint8_t flips[64]
    answers = []
    for events in shots:
        with nogil:
            native.predict_packed(events, flips) if packed else native.predict(events, flips)
        size = native.num_observables
        answers.append(flips[:(size + 7) // 8 if packed else size])
    return answers

def stream(decoder, shots):
    cdef NativeCircuitDecoder native = NativeCircuitDecoder(decoder)
    cdef uint8_t settled[64]
    cdef uint8_t flips[64]
    answers, size = [], native.num_observables
    for events in shots:
        for piece in (events[:333], events[333:]):
            native.push(piece, len(piece))
        rounds = native.settled(settled)
        native.finish(flips)
        answers.append((rounds, settled[:size], flips[:size]))
    return answers

def decode(decoder, bytes syndrome):
    cdef NativeDecoder native = NativeDecoder(decoder)
    correction = bytearray((native.num_qubits + 7) // 8)
    native.decode_packed(syndrome, correction)
    return correction
"""


def test_another_cython_module_decodes_without_the_gil(tmp_path, monkeypatch):
    [example] = blocks(ROOT / "docs" / "embedding.md", "cython")
    (tmp_path / "simulator.pyx").write_text(example)
    (tmp_path / "packed.pyx").write_text(PACKED)
    monkeypatch.setenv("CFLAGS", "-O0")
    if Path(hf.__file__).parent.parent == ROOT:  # Cython cannot see into an editable install.
        monkeypatch.setenv("PYTHONPATH", str(ROOT))
    for step in (
        ["-m", "Cython.Build.Cythonize", "-i", "simulator.pyx", "packed.pyx"],
        ["-c", USE_NATIVE],
    ):
        result = run_python(*step, cwd=tmp_path)
        assert result.returncode == 0, result.stderr


# The caller keeps the GIL while it waits, so a decoder that took the GIL would never return.
ON_A_THREAD = """
#include <pthread.h>
struct job {
    void *state;
    int (*call)(void *, const uint8_t *, uint8_t *);
    uint8_t *in, *out;
    long result;
};
static void *work(void *job_) {
    struct job *job = job_;
    job->result = job->call(job->state, job->in, job->out);
    return 0;
}
long streamed(PyObject *capsule, uint8_t *in, uint8_t *out) {
    hgp_fast_circuit_decoder *decoder = PyCapsule_GetPointer(capsule, HGP_FAST_CIRCUIT_DECODER);
    if (decoder->finish(decoder->state, out) != HGP_FAST_WRONG_COUNT) return -1;
    for (size_t at = 0; at < decoder->num_detectors; at++)
        decoder->push(decoder->state, in + at, 1);
    if (decoder->push(decoder->state, in, 1) != HGP_FAST_WRONG_COUNT) return -1;
    long rounds = decoder->settled(decoder->state, out);
    return rounds * decoder->finish(decoder->state, out);
}
long on_a_thread(PyObject *capsule, uint8_t *in, uint8_t *out) {
    struct job job = {0, 0, in, out, 0};
    if (PyCapsule_IsValid(capsule, HGP_FAST_DECODER)) {
        hgp_fast_decoder *decoder = PyCapsule_GetPointer(capsule, HGP_FAST_DECODER);
        job.state = decoder->state, job.call = decoder->decode_packed;
    } else {
        hgp_fast_circuit_decoder *decoder = PyCapsule_GetPointer(capsule, HGP_FAST_CIRCUIT_DECODER);
        job.state = decoder->state, job.call = decoder->predict_packed;
    }
    pthread_t thread;
    pthread_create(&thread, 0, work, &job);
    pthread_join(thread, 0);
    return job.result;
}
"""
USE_C = (
    CIRCUIT
    + """
import ctypes, faulthandler
from hgp_fast.native import capsule
faulthandler.dump_traceback_later(60, exit=True)
library, own = ctypes.PyDLL("./simulator.so"), ctypes.py_object(capsule(decoder))
at = lambda array: ctypes.c_void_p(array.ctypes.data)
del decoder
flips, wrong = np.empty_like(expected), events + 1
assert library.count_halts(own, ctypes.c_long(200), at(events), at(flips)) == 0
assert (flips == expected).all()
with pytest.raises(ValueError, match="not binary"):
    library.count_halts(own, ctypes.c_long(1), at(wrong), at(flips))

def same_on_a_thread(own, rows, answers):
    for row, answer in zip(pack(rows), pack(answers)):
        found = np.empty_like(answer)
        assert library.on_a_thread(own, at(row), at(found)) == 1 and (found == answer).all()

same_on_a_thread(own, events, expected)
assert library.streamed(own, at(events[1]), at(flips)) == 3 and (flips[0] == expected[1]).all()
code = hf.bundled_code("peg34_900")
syndromes = (np.random.default_rng(0).random((50, code.n)) < 0.07) @ code.hx.T % 2
decoder = hf.Decoder(code, error_rate=0.07)
own = ctypes.py_object(capsule(decoder))
same_on_a_thread(own, np.ascontiguousarray(syndromes), decoder.decode_batch(syndromes))
with pytest.raises(TypeError, match="Decoder or CircuitDecoder"):
    capsule(code)
"""
)


def test_c_decodes_without_the_gil(tmp_path):
    [example] = blocks(ROOT / "docs" / "embedding.md", "c")
    (tmp_path / "simulator.c").write_text(example + ON_A_THREAD)
    includes = ["-I", hf.get_include(), "-I", sysconfig.get_path("include")]
    link = ["-shared", "-fPIC", "-pthread", "-o", "simulator.so"]
    subprocess.run(["cc", "-Wall", "-Werror", *includes, "simulator.c", *link], check=True)
    header = Path(hf.get_include(), "hgp_fast.h")
    subprocess.run(["cc", "-std=c99", "-pedantic-errors", "-fsyntax-only", header], check=True)
    result = run_python("-c", USE_C, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
