"""The Python boundary: what is accepted and refused, and that all routes give the same bits."""

import _thread
import copy
import os
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import HAMMING, pack, repetition, ring, run_python, sample, syndromes_of

import hgp_fast as hf
from hgp_fast import _kernels

CODE = hf.HgpCode(hf.peg(12, 3, 4), HAMMING)
CHECKS = CODE.hx.shape[0]
SYNDROMES = sample(CODE, 0.04, 12, seed=0)[1]
DECODER = hf.Decoder(CODE, error_rate=0.04)

CASES = {
    "small": (hf.bundled_code("peg34_900"), 0.06),
    "past_one_word": (hf.HgpCode(hf.peg(92, 3, 4), hf.peg(68, 3, 4)), 0.045),
    "five_six": (hf.HgpCode(hf.peg(42, 5, 6)), 0.035),
    "toric": (hf.HgpCode(ring(9), ring(35)), 0.08),
}
METHODS = [
    (None, {}),
    ("ssf", {}),
    ("ssf+repair", {}),
    ("bp+ssf", {"bp_schedule": "flooding", "bp_rounds": 8}),
    ("bp+ssf+pal", {}),
]


@pytest.mark.parametrize("method, options", METHODS)
@pytest.mark.parametrize("uniform", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_every_route_gives_the_same_bits(case, uniform, method, options, use_instruction_set):
    code, rate = CASES[case]
    rng = np.random.default_rng(1)
    error_type = "Z" if uniform else "X"
    if not uniform:
        rate = rng.choice([0, 0.5, rate / 2, rate], code.n, p=[0.1, 0.03, 0.4, 0.47])
    syndromes = sample(code, rate, 16, 2, error_type)[1]

    def build():
        return hf.Decoder(code, method, error_rate=rate, error_type=error_type, **options)

    decoder = build()
    expected = decoder.decode_batch(syndromes)
    order = rng.permutation(len(syndromes))
    answers = [
        [decoder.decode(syndrome) for syndrome in syndromes],
        [decoder.decode_detailed(syndrome).correction for syndrome in syndromes],
        decoder.decode_batch(pack(syndromes), bit_packed_shots=True),
        decoder.decode_batch(syndromes, threads=3),
        decoder.decode_batch(syndromes[order])[np.argsort(order)],
        decoder.decode_batch(syndromes, error_rate=rate),
        pickle.loads(pickle.dumps(decoder)).decode_batch(syndromes),
    ]
    for name in _kernels.available_instruction_sets():
        use_instruction_set(name)
        rebuilt = build()
        assert type(rebuilt._pool.take()).__module__.endswith(name)
        answers.append(rebuilt.decode_batch(syndromes))
    for answer in answers:
        np.testing.assert_array_equal(answer, expected)
    packed = decoder.decode_batch(syndromes, bit_packed_corrections=True)
    np.testing.assert_array_equal(packed, pack(expected))


def test_threads_may_share_a_decoder():
    code, rate = CASES["small"]
    decoder, syndromes = hf.Decoder(code, error_rate=rate), sample(code, rate, 600, 3)[1]
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(decoder.decode, syndromes))
    np.testing.assert_array_equal(answers, copy.deepcopy(decoder).decode_batch(syndromes))


def test_the_environment_chooses_the_instruction_set():
    script = (
        "import hgp_fast as hf; "
        "print(type(hf.Decoder(hf.HgpCode([[1, 1]]), 'ssf')._pool.take()).__module__)"
    )
    chosen = run_python("-c", script, env={**os.environ, "HGP_FAST_SIMD": "portable"})
    assert chosen.stdout.strip() == "hgp_fast._kernels.product.portable"
    refused = run_python("-m", "hgp_fast", "simulate", env={**os.environ, "HGP_FAST_SIMD": "mmx"})
    assert refused.returncode and "expected one of" in refused.stderr
    assert refused.stderr.count("\n") == 1


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        *(lambda a, t=t: a.astype(t) for t in (bool, "i1", "i2", ">i4", "i8", ">i8", "u8", "f4")),
        lambda a: a.tolist(),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a[..., ::-1].copy()[..., ::-1],
        np.asfortranarray,
        read_only,
        sp.csr_matrix,
        sp.lil_matrix,
        sp.coo_array,
    ],
)
def test_forms_of_input(convert):
    expected = DECODER.decode_batch(SYNDROMES)
    batch, single = convert(SYNDROMES.copy()), convert(SYNDROMES[3].copy())
    np.testing.assert_array_equal(DECODER.decode_batch(batch), expected)
    np.testing.assert_array_equal(DECODER.decode(single), expected[3])
    np.testing.assert_array_equal(batch.toarray() if sp.issparse(batch) else batch, SYNDROMES)
    assert DECODER.decode(single).dtype == np.uint8


@pytest.mark.parametrize("empty", [[], np.zeros((0, CHECKS))])
def test_empty_batches(empty):
    corrections, converged = DECODER.decode_batch(empty, threads=2, return_converged=True)
    assert (corrections.shape, converged.shape, converged.dtype) == ((0, CODE.n), (0,), bool)


@pytest.mark.parametrize(
    "value", [np.uint8(2), np.uint8(128), np.int8(-1), np.int64(256), np.int32(257), 0.5, np.nan]
)
@pytest.mark.parametrize("place", [0, CHECKS - 1])
def test_values_other_than_0_and_1(value, place):
    syndromes = SYNDROMES.astype(np.asarray(value).dtype)
    syndromes[5, place] = value
    for call in (
        lambda: DECODER.decode(syndromes[5]),
        lambda: DECODER.decode_detailed(syndromes[5]),
        lambda: DECODER.decode_batch(syndromes),
        lambda: DECODER.decode_batch(syndromes, threads=2),
    ):
        with pytest.raises(ValueError, match=rf"only 0 and 1, got {value} at index .*{place}\]"):
            call()


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: DECODER.decode(np.zeros(CHECKS + 1, np.uint8)), rf"shape \({CHECKS},\)"),
        (lambda: DECODER.decode(SYNDROMES), "decode_batch takes several"),
        (lambda: DECODER.decode(None), "bool, integers or floats"),
        (lambda: DECODER.decode(np.ma.masked_equal(SYNDROMES[0], 1)), "masked"),
        (lambda: DECODER.decode_batch(SYNDROMES[0]), rf"shape \(shots, {CHECKS}\)"),
        (lambda: DECODER.decode_batch(SYNDROMES, bit_packed_shots=True), "packed in bytes"),
        (lambda: DECODER.decode_batch(pack(SYNDROMES) | 128, bit_packed_shots=True), "padding"),
        (lambda: DECODER.decode_batch(pack(SYNDROMES) + 0.0, bit_packed_shots=True), "bytes"),
        (lambda: DECODER.decode_batch(SYNDROMES, threads=0), "threads must be between 1"),
        (lambda: DECODER.decode_batch(SYNDROMES, error_rate=[0.1] * 12), r"\(12, 1\)"),
        (lambda: DECODER.decode(SYNDROMES[0], error_rate=np.nan), "between 0 and 0.5"),
        (lambda: hf.Decoder(CODE), "'bp' needs error_rate"),
        (lambda: hf.Decoder(CODE, error_rate=-0.1), "between 0 and 0.5"),
        (lambda: hf.Decoder(CODE, "ssf", error_rate=1.5), "between 0 and 0.5"),
        (lambda: hf.Decoder(CODE, error_rate=[0.1, 0.2]), rf"shape \({CODE.n},\)"),
        (lambda: hf.Decoder(CODE, error_rate="0.1"), "integers or floats"),
        (lambda: hf.Decoder(CODE, "ssf+osd"), "unknown stage 'osd'.*repair"),
        (lambda: hf.Decoder(CODE, ""), "unknown stage"),
        (lambda: hf.Decoder(CODE, 0.01), "method must be a string"),
        (lambda: hf.Decoder(CODE, "ssf", error_type="Y"), "'X', 'Z'"),
        (lambda: hf.Decoder(CODE.hx, "ssf"), "must be an HgpCode"),
        (lambda: hf.Decoder(CODE, "ssf", bp_rounds=3), "not an option of ssf"),
        (lambda: hf.Decoder(CODE, error_rate=0.1, bp_rounds=0), "bp_rounds must be between"),
        (lambda: hf.Decoder(CODE, error_rate=0.1, bp_scaling=0.8), "bp_scaling must be"),
        (lambda: hf.Decoder(CODE, error_rate=0.1, bp_schedule="serial"), "'layered'"),
        (lambda: hf.Decoder(hf.HgpCode(np.ones((1, 33))), "ssf"), "degrees up to 32"),
        (lambda: hf.Decoder(hf.HgpCode(np.ones((16, 16))), "ssf"), "at most 255"),
        (lambda: hf.Decoder(hf.HgpCode(np.ones((5, 20))), "ssf_1"), "at most 24"),
    ],
)
def test_bad_input_says_what_was_expected(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_the_default_takes_any_degree():
    code = hf.HgpCode(np.vstack([np.ones(40), np.eye(40)]), repetition(3))
    syndromes = sample(code, 0.02, 30, 4, "X")[1]
    decoder = hf.Decoder(code, error_rate=0.02, error_type="X")
    assert decoder.method == "bp+repair+retry"
    np.testing.assert_array_equal(syndromes_of(code.hz, decoder.decode_batch(syndromes)), syndromes)


def test_later_stages_run_only_while_the_syndrome_is_not_zero():
    result = hf.Decoder(CODE, "ssf+repair").decode_detailed(CODE.hx[:, 3].toarray().ravel())
    assert result.converged is True
    assert (result.counts["ssf"]["runs"], result.counts["repair"]["runs"]) == (1, 0)


@pytest.mark.parametrize("method, threads", [("bp", 1), ("bp", 2), ("ssf_0", 1)])
def test_ctrl_c_stops_a_batch_that_would_take_hours(method, threads):
    # A job started in the background inherits a handler that ignores Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    code = hf.HgpCode(hf.peg(120, 5, 10))
    options = {"bp_schedule": "flooding", "bp_rounds": 400} if method == "bp" else {}
    decoder = hf.Decoder(code, method, error_rate=0.01, **options)
    syndromes = np.tile(pack(sample(code, 0.01, 1, 5)[1]), (100_000, 1))
    timer = threading.Timer(0.3, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        decoder.decode_batch(
            syndromes, bit_packed_shots=True, bit_packed_corrections=True, threads=threads
        )
    assert decoder.decode_batch(np.zeros((1, code.hx.shape[0]))).sum() == 0
