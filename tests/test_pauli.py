"""PauliDecoder against brute force. CI runs these under the sanitizers too."""

import pickle

import numpy as np
import pytest
from helpers import HAMMING, failures, pack, random_code, repetition, syndromes_of
from oracles import all_words

import hgp_fast as hf
from hgp_fast import _kernels

CODE = hf.HgpCode(hf.peg(16, 3, 4), hf.peg(20, 3, 4))


def errors_of(code, rates, shots, seed=0):
    px, py, pz = rates
    draws = np.random.default_rng(seed).random((shots, code.n))
    return (draws < px + py).astype(np.uint8), ((px <= draws) & (draws < px + py + pz)).astype("u1")


def seen(code, x, z):
    return {"hx_syndromes": syndromes_of(code.hx, z), "hz_syndromes": syndromes_of(code.hz, x)}


def count_failures(code, x, z, **settings):
    found = hf.PauliDecoder(code, **settings).decode_batch(**seen(code, x, z))
    return int((failures(code, x, found.x, "X") | failures(code, z, found.z, "Z")).sum())


@pytest.mark.parametrize("rates", [(0.02, 0.02, 0.02), (0.002, 0.05, 0.01), (0.005, 0.005, 0.08)])
def test_a_small_code_against_the_likeliest_error(rates):
    code = hf.HgpCode(repetition(3))
    x, z = errors_of(code, rates, 1500)
    costs = np.log((1 - sum(rates)) / np.array([[1 - sum(rates), rates[2]], rates[:2]]))
    words, best = all_words(code.n).astype(np.uint8), np.empty((2, *x.shape), dtype=np.uint8)
    keys = [pack(syndromes_of(checks, words))[:, 0] for checks in (code.hz, code.hx)]
    for shot in range(len(x)):
        xs, zs = (
            words[key == key[(words == error[shot]).all(axis=1)]]
            for key, error in zip(keys, (x, z), strict=True)
        )
        total = sum(
            costs[a, b] * ((xs == a).astype(float) @ (zs == b).T) for a in (0, 1) for b in (0, 1)
        )
        at_x, at_z = np.unravel_index(total.argmin(), total.shape)
        best[:, shot] = xs[at_x], zs[at_z]
    least = (failures(code, x, best[0], "X") | failures(code, z, best[1], "Z")).sum()
    together, apart = (
        count_failures(code, x, z, error_rate=rates, both_bases=each) for each in (True, False)
    )
    assert least > 10 and together < 1.15 * least + max(apart - least, 0) / 3


def test_together_fails_far_less_than_apart():
    x, z = errors_of(CODE, [0.025] * 3, 1500)
    together, apart = (
        count_failures(CODE, x, z, error_rate=0.075, both_bases=each) for each in (True, False)
    )
    assert 0 < 3 * together < apart


def test_with_no_y_errors_together_is_no_worse():
    rates = (0.045, 0, 0.045)
    x, z = errors_of(CODE, rates, 2000)
    together, apart = (
        count_failures(CODE, x, z, error_rate=rates, both_bases=each) for each in (True, False)
    )
    assert 30 < together < apart + 2 * np.sqrt(apart)


def test_awkward_codes_and_channels():
    rng = np.random.default_rng(1)
    for _ in range(60):
        code = random_code(rng, largest=8)
        rates = tuple(rng.choice([0, 1e-9, 0.02, 0.25], (3, code.n)))
        method = rng.choice(["default", "default", "ssf+repair", "bp", "retry"]).item()
        decoder = hf.PauliDecoder(code, method, error_rate=rates)
        given = seen(code, *errors_of(code, [0.05] * 3, 6))
        given["hx_syndromes"][-1] = 1
        erased = rng.random((6, code.n)) < 0.2 if rng.random() < 0.5 else None
        found, converged = decoder.decode_batch(**given, erased=erased, return_converged=True)
        same = [(given[name] == each).all(axis=1) for name, each in seen(code, *found).items()]
        np.testing.assert_array_equal(converged, same[0] & same[1])
        assert method != "default" or converged[:-1].all()


def test_erased_qubits_are_used_and_pure_erasures_stay_within():
    rng = np.random.default_rng(2)
    erased = rng.random((60, CODE.n)) < 0.35
    x, z = (erased & (rng.random((2, 60, CODE.n)) < 0.5)).astype(np.uint8)
    found, converged = hf.PauliDecoder(CODE, error_rate=0).decode_batch(
        **seen(CODE, x, z), erased=erased, return_converged=True
    )
    assert converged.all() and not (found.x | found.z)[~erased].any()
    assert 3 * failures(CODE, z, found.z).sum() < count_failures(CODE, x, z, error_rate=0.26)


def test_rates_for_each_qubit_decide_between_equal_weights():
    code = hf.HgpCode(repetition(2))
    twins = np.flatnonzero((code.hx.toarray().T[0] == code.hx.toarray().T).all(axis=1))
    assert len(twins) == 2
    for likely in twins:
        rates = np.where(np.arange(code.n) == likely, 0.2, 0.01)
        for given in (rates, (0.001, 0.001, rates), np.stack([rates / 3] * 3, axis=1)):
            found = hf.PauliDecoder(code, error_rate=given).decode(
                hx_syndrome=code.hx.toarray()[:, 0], hz_syndrome=[0, 0]
            )
            assert found.z.nonzero()[0].tolist() == [likely] and not found.x.any()


def test_every_route_gives_the_same_bits(use_instruction_set):
    given = seen(CODE, *errors_of(CODE, [0.03] * 3, 100))
    given["erased"] = np.random.default_rng(3).random((100, CODE.n)) < 0.02
    given["erased"][::2] = False
    decoder = hf.PauliDecoder(CODE, error_rate=0.09)
    expected = decoder.decode_batch(**given)
    singles = [
        decoder.decode(hx_syndrome=a, hz_syndrome=b, erased=c if c.any() else None)
        for a, b, c in zip(*given.values(), strict=True)
    ]
    packed = {name: pack(rows) for name, rows in given.items()}
    answers = [
        np.swapaxes(singles, 0, 1),
        decoder.decode_batch(**packed, bit_packed_shots=True, threads=3),
        pickle.loads(pickle.dumps(decoder)).decode_batch(**given),
    ]
    for name in _kernels.available_instruction_sets():
        use_instruction_set(name)
        answers.append(hf.PauliDecoder(CODE, error_rate=0.09).decode_batch(**given))
    for answer in answers:
        np.testing.assert_array_equal(answer, expected)
    found = decoder.decode_batch(**given, bit_packed_corrections=True)
    np.testing.assert_array_equal(found, pack(np.array(expected)))


def test_syndromes_must_be_named_and_fit():
    code = hf.HgpCode(HAMMING, repetition(3))
    decoder = hf.PauliDecoder(code, error_rate=0.01)
    of_hx, of_hz = np.zeros(code.hx.shape[0]), np.zeros(code.hz.shape[0])
    with pytest.raises(TypeError, match="positional"):
        decoder.decode(of_hx, of_hz)
    with pytest.raises(ValueError, match="hz_syndrome"):
        decoder.decode(hx_syndrome=of_hz, hz_syndrome=of_hx)
    with pytest.raises(ValueError, match="a row for each of the 1 shots"):
        decoder.decode_batch(hx_syndromes=[of_hx], hz_syndromes=[of_hz] * 2)
    with pytest.raises(ValueError, match="erased"):
        decoder.decode(hx_syndrome=of_hx, hz_syndrome=of_hz, erased=[3, 5])


@pytest.mark.parametrize("rate", [0.8, -0.1, np.nan, (0.1, 0.1), (0.3, 0.3, 0), "low"])
def test_bad_rates_are_named(rate):
    with pytest.raises((ValueError, TypeError), match="error_rate"):
        hf.PauliDecoder(CODE, error_rate=rate)
