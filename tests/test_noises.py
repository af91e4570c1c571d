"""`simulate` under depolarizing noise, erasures and noisy syndromes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sinter
import stim
from helpers import HAMMING, failures

import hgp_fast as hf
from hgp_fast._core.bits import unpack
from hgp_fast._sampling.experiments import make_experiments

CODE = hf.HgpCode(hf.peg(12, 3, 4))
CIRCUIT = hf.memory_circuit(CODE, rounds=3, error_rate=0.004)
NOISES = {
    "depolarizing": {"error_rate": 0.08},
    "erasure": {"error_rate": 0.2, "depolarizing_rate": 0.02},
    "phenomenological": {"error_rate": 0.02, "rounds": 3},
    "circuit": {"error_rate": 0.004, "rounds": 3},
}


def trial_of(subject, rate=None, noise=None, **settings):
    return make_experiments(subject, rate, noise, 0, **settings)[0].start("default", {})


def counts(stats):
    return stats.shots, stats.halts, stats.logical_errors


def assert_frequencies(hits, trials, expected):
    spread = np.sqrt(trials * np.multiply(expected, np.subtract(1, expected)))
    assert (np.abs(hits - trials * np.asarray(expected)) <= 5 * spread).all()


@pytest.mark.parametrize(
    "noise, rate, settings, expected",
    [
        ("depolarizing", 0.09, {}, [0.03, 0.03, 0.03]),
        ("depolarizing", 0.11, {"bias": 10}, [0.005, 0.005, 0.1]),
        ("depolarizing", 0.1, {"bias": np.inf}, [0, 0, 0.1]),
        ("depolarizing", 0.08, {"bias": (1, 0, 3)}, [0.02, 0, 0.06]),
        ("erasure", 0.4, {}, [0.1, 0.1, 0.1]),
        ("erasure", 0.2, {"depolarizing_rate": 0.075}, [0.07, 0.07, 0.07]),
    ],
)
def test_pauli_channels_have_their_stated_probabilities(noise, rate, settings, expected):
    truth, seen = trial_of(CODE, rate, noise, **settings).sample(0, 4000)
    x, z = (unpack(each, CODE.n).astype(bool) for each in truth)
    for pauli, chance in zip((x & ~z, x & z, ~x & z), expected, strict=True):
        assert_frequencies(pauli.sum(), pauli.size, chance)
        assert_frequencies(pauli.sum(axis=0), 4000, chance)
    np.testing.assert_array_equal(unpack(seen["hx_syndromes"], 108), z @ CODE.hx.T % 2)
    np.testing.assert_array_equal(unpack(seen["hz_syndromes"], 108), x @ CODE.hz.T % 2)
    if noise == "erasure":
        erased = unpack(seen["erased"], CODE.n).astype(bool)
        assert_frequencies(erased.sum(), erased.size, rate)
        assert_frequencies((x & z)[erased].sum(), erased.sum(), 0.25)
        beneath = settings.get("depolarizing_rate", 0)
        assert_frequencies((x | z)[~erased].sum(), (~erased).sum(), beneath)


def test_a_shot_fails_if_either_type_does():
    trial = trial_of(CODE, 0.1, "depolarizing")
    truth, seen = trial.sample(0, 1000)
    answers, _ = trial.decode(seen, [])
    wrong_x, wrong_z = (
        failures(CODE, unpack(error, CODE.n), unpack(answer, CODE.n), kind)
        for error, answer, kind in zip(truth, answers, "XZ", strict=True)
    )
    assert (wrong_x & ~wrong_z).any() and (wrong_z & ~wrong_x).any()
    stats = hf.simulate(CODE, error_rate=0.1, noise="depolarizing", shots=1000)
    assert stats.failures == (wrong_x | wrong_z).sum()


def test_each_fault_has_its_stated_probability():
    rates = np.array([1e-12, 1e-4, 0.003, 0.004, 0.01, 0.07, 0.3, 0.5] * 3)
    dem = stim.DetectorErrorModel("\n".join(f"error({p}) D{d} L0" for d, p in enumerate(rates)))
    flips, events = trial_of(dem).sample(0, 200_000)
    events = unpack(events, len(rates))
    assert_frequencies(events.sum(axis=0), 200_000, rates)
    assert_frequencies((events[:, 6] & events[:, 14]).sum(), 200_000, 0.09)
    np.testing.assert_array_equal(flips[:, 0], events.sum(axis=1) % 2)


def test_our_shots_of_a_circuit_fail_as_often_as_stims():
    events, flips = CIRCUIT.compile_detector_sampler(seed=0).sample(6000, separate_observables=True)
    theirs = (hf.CircuitDecoder(CIRCUIT).predict_batch(events) != flips).any(axis=1).sum()
    stats = hf.simulate(CIRCUIT, shots=6000)
    assert theirs > 50 and abs(stats.failures - theirs) < 4 * np.sqrt(stats.failures + theirs)
    assert stats.error_rate == 0.004
    assert counts(stats) == counts(
        hf.simulate(CODE, noise="circuit", shots=6000, **NOISES["circuit"])
    )


@pytest.mark.parametrize("noise", NOISES)
def test_counts_do_not_depend_on_workers_or_interruptions(noise, tmp_path):
    def run(**settings):
        return counts(hf.simulate(CODE, noise=noise, **NOISES[noise], **settings))

    expected, out = run(shots=1300, workers=1), tmp_path / "out.csv"
    assert expected[2] > 5 and run(shots=1300, seed=1) != expected
    run(shots=333, out=out)
    assert run(shots=1300, out=out, workers=3) == expected
    with ThreadPoolExecutor(2) as pool:
        assert run(shots=1300, executor=pool) == expected


def test_each_noise_has_rows_of_its_own(tmp_path):
    out = tmp_path / "out.csv"
    variations = [
        {},
        {"noise": "depolarizing"},
        {"noise": "depolarizing", "bias": 3},
        {"noise": "depolarizing", "both_bases": False},
        {"noise": "erasure"},
        {"noise": "erasure", "depolarizing_rate": 0.01},
        {"noise": "phenomenological", "rounds": 2},
        {"noise": "circuit", "rounds": 2},
        {"noise": "circuit", "rounds": 3},
        {"noise": "circuit", "rounds": 2, "basis": "X"},
    ]
    for settings in variations:
        hf.simulate(hf.HgpCode(HAMMING), error_rate=0.01, shots=20, out=out, **settings)
    assert [row.shots for row in sinter.read_stats_from_csv_files(out)] == [20] * len(variations)


def test_the_rate_per_round_compounds_to_the_rate_per_shot():
    stats = hf.simulate(CIRCUIT, rounds=3, shots=1000)
    assert 1 - (1 - stats.failure_rate_per_round) ** 3 == pytest.approx(stats.failure_rate)
    assert stats.interval_per_round[0] < stats.failure_rate_per_round < stats.interval_per_round[1]
    assert np.isnan(hf.simulate(CIRCUIT, shots=1).failure_rate_per_round)


@pytest.mark.parametrize(
    "subject, settings, message",
    [
        (CODE, {"noise": "circuit", "error_rate": 0.01}, "needs rounds"),
        (CODE, {"rounds": 3, "error_rate": 0.01}, "rounds is not a setting of independent"),
        (CODE, {"noise": "white", "error_rate": 0.01}, "noise must be"),
        (CODE, {"noise": "depolarizing", "error_rate": 0.01, "bias": -1}, "bias must be"),
        (CODE, {"noise": "depolarizing"}, "needs error_rate"),
        (CIRCUIT, {"basis": "X"}, "brings its own noise"),
        (CIRCUIT, {"method": "ssf"}, "needs a hypergraph product"),
    ],
    ids=range(7),
)
def test_settings_that_do_not_apply_are_named(subject, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hf.simulate(subject, **settings)
