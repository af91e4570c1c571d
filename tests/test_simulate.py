import math

import numpy as np
import pytest
import scipy.stats
from helpers import HAMMING, checks_of, degenerate_seed, failures, syndromes_of
from oracles import all_words

import hgp_fast as hf
from hgp_fast._core.bits import unpack
from hgp_fast._sampling.noise import Noise

CODE = hf.bundled_code("peg34_900")


def counts(stats):
    return stats.shots, stats.halts, stats.logical_errors


@pytest.mark.parametrize("rate", [0.0004, 0.01, 0.5])
def test_errors_are_independent_at_the_right_rate(rate):
    code, shots = hf.bundled_code("peg34_3600"), 4000
    errors = unpack(Noise(code, "Z", rate, 0).sample(0, shots)[0], code.n)
    assert scipy.stats.binomtest(int(errors.sum()), errors.size, rate).pvalue > 1e-4
    for axis, trials in enumerate(errors.shape):
        spread = errors.sum(axis=axis).var() / (trials * rate * (1 - rate))
        assert 0.88 < spread < 1.12
    for pairs in (errors[:, 1:] & errors[:, :-1], errors[1:] & errors[:-1]):
        expected = pairs.size * rate**2
        assert abs(pairs.sum() - expected) < 6 * math.sqrt(expected) + 1


def test_a_shot_depends_on_its_number_and_seed_alone():
    noise = Noise(CODE, "Z", 0.05, 0)
    whole = noise.sample(0, 50)[0]
    np.testing.assert_array_equal(noise.sample(20, 30)[0], whole[20:])
    assert (
        len({row.tobytes() for row in [*whole, *Noise(CODE, "Z", 0.05, 1).sample(0, 50)[0]]}) == 100
    )
    assert not Noise(CODE, "Z", 0.0, 0).sample(0, 50)[0].any()


@pytest.mark.parametrize("error_type", "ZX")
def test_counts_match_a_plain_loop(error_type):
    code = hf.HgpCode(degenerate_seed(), HAMMING.T)
    checks = checks_of(code, error_type)
    packed, packed_syndromes = Noise(code, error_type, 0.03, 5).sample(0, 5000)
    errors = unpack(packed, code.n)
    syndromes = syndromes_of(checks, errors)
    np.testing.assert_array_equal(unpack(packed_syndromes, checks.shape[0]), syndromes)
    corrections = hf.Decoder(code, "ssf", error_type=error_type).decode_batch(syndromes)
    halts = (syndromes_of(checks, corrections) != syndromes).any(axis=1).sum()
    failed = failures(code, errors, corrections, error_type)
    settings = {"error_rate": 0.03, "error_type": error_type, "seed": 5}
    stats = hf.simulate(code, "ssf", shots=5000, **settings)
    assert counts(stats) == (5000, halts, failed.sum() - halts)
    assert stats.halts and stats.logical_errors and stats.failures == failed.sum()
    stopped = hf.simulate(code, "ssf", max_failures=200, **settings)
    assert (stopped.failures, stopped.shots) == (200, np.flatnonzero(failed)[199] + 1)


def test_the_failure_rate_matches_an_exact_sum():
    code, rate = hf.HgpCode([[1, 1, 0], [0, 1, 1]]), 0.08
    errors = all_words(code.n).astype(np.uint8)
    corrections = hf.Decoder(code, error_rate=rate).decode_batch(syndromes_of(code.hx, errors))
    weights = errors[failures(code, errors, corrections)].sum(axis=1)
    exact = (rate**weights * (1 - rate) ** (code.n - weights)).sum()
    stats = hf.simulate(code, error_rate=rate, shots=100_000)
    assert scipy.stats.binomtest(stats.failures, stats.shots, exact).pvalue > 1e-3


@pytest.mark.parametrize("hits, shots", [(0, 10), (3, 1000), (10, 10)])
def test_the_interval_is_wilsons(hits, shots):
    expected = scipy.stats.binomtest(hits, shots).proportion_ci(method="wilson")
    assert hf.Stats("ssf", 0.1, shots, hits).interval == pytest.approx(tuple(expected))


def test_methods_share_their_shots_and_keep_their_options():
    results = hf.simulate(
        CODE, ["ssf_1", "ssf_3", "bp"], error_rate=[0.01, 0.02], shots=200, bp_rounds=1
    )
    assert [(s.error_rate, s.method) for s in results[2:4]] == [(0.01, "bp"), (0.02, "ssf_1")]
    assert counts(results[0]) == counts(results[1]) != counts(results[3]) == counts(results[4])
    assert results[5].halts > 3 * hf.simulate(CODE, "bp", error_rate=0.02, shots=200).halts


@pytest.mark.parametrize("method", ["ssf", "ssf+pal"])
def test_workers_do_not_change_the_counts(method, monkeypatch):
    monkeypatch.setattr("hgp_fast._sampling.workers._SECONDS_BEFORE_PROCESSES", 0)
    one, three = (hf.simulate(CODE, method, error_rate=0.02, shots=4000, workers=w) for w in (1, 3))
    assert counts(one) == counts(three) and one.failures


def test_no_shots():
    stats = hf.simulate(CODE, "ssf", error_rate=0.01, shots=0)
    assert (counts(stats), stats.interval) == ((0, 0, 0), (0, 1))
    assert math.isnan(stats.failure_rate)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"error_rate": [0.01, math.nan]}, "between 0 and 0.5"),
        ({"error_rate": []}, "one or more"),
        ({"method": ["ssf", "sff"]}, "unknown stage"),
        ({"shots": -1}, "shots must be"),
        ({"shots": 1e3}, "must be an integer"),
        ({"max_failures": 0}, "max_failures must be"),
        ({"workers": 0}, "workers must be"),
        ({"seed": None}, "seed must be"),
        ({"executor": "tcp://127.0.0.1:1"}, "executor must be"),
        ({"shot": 10}, "'shot' is not an option"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hf.simulate(CODE, **{"error_rate": 0.01, **settings})
