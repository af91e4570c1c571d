"""Gaps against brute force; post-selection in `simulate`, files, commands and sinter."""

import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from helpers import pack
from small_models import as_numbers, exact_tables, random_circuit, random_model

import hgp_fast as hf
from hgp_fast._sampling.experiments import make_experiments
from hgp_fast.sinter import SinterDecoder, code_capacity_circuit

CODE = hf.HgpCode(hf.peg(12, 3, 4))
CIRCUIT = hf.memory_circuit(CODE, rounds=2, error_rate=0.005)


def sampled(circuit, shots):
    return circuit.compile_detector_sampler(seed=0).sample(shots, separate_observables=True)


def counts(stats):
    return replace(stats, seconds=0)


@pytest.mark.parametrize("css", [True, False])
@pytest.mark.parametrize("draw", [random_model, random_circuit])
def test_gaps_against_brute_force(draw, css):
    rng, exact, total = np.random.default_rng(6), 0, 0
    for _ in range(10):
        source = draw(rng, css)
        chances, costs = exact_tables(source)
        seen = np.flatnonzero(chances.sum(axis=0) > 1e-5)
        events = seen[:, None] >> np.arange(source.num_detectors) & 1
        flips, gaps = hf.CircuitDecoder(source).predict_batch(events, return_gaps=True)
        own, others = costs[as_numbers(flips), seen], costs[:, seen]
        others[as_numbers(flips), np.arange(len(seen))] = np.inf
        truth = np.maximum(others.min(axis=0) - own, 0)
        exact += np.isclose(gaps, truth, rtol=0, atol=0.15).sum()
        total += len(seen)
        # A search can miss a rival, but seldom reports one that is too cheap.
        assert (gaps >= truth - 0.15).mean() > 0.98
    assert exact > 0.9 * total


def test_ties_halts_certainty_and_many_observables():
    dem = stim.DetectorErrorModel("""
        error(0.1) D0 L70
        error(0.1) D0
        error(0.01) D1 L130
        error(0.1) D1 L2
        detector D2
    """)
    events = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]]
    _, converged, gaps = hf.CircuitDecoder(dem).predict_batch(
        events, return_converged=True, return_gaps=True
    )
    assert converged.tolist() == [True, True, False, True]
    np.testing.assert_allclose(gaps, [0, np.log(11), 0, 2 * np.log(9)], atol=0.05)
    sure = stim.DetectorErrorModel("error(0.1) D0 L0")
    assert hf.CircuitDecoder(sure).predict([1], return_gap=True)[1] == np.inf
    unseen = hf.CircuitDecoder(sure + stim.DetectorErrorModel("error(0.01) L0"))
    assert unseen.predict([1], return_gap=True)[1] == pytest.approx(np.log(99), abs=0.01)


@pytest.mark.parametrize(
    "settings", [{}, {"both_bases": False}, {"method": "bp+repair"}, {"method": "bp"}]
)
def test_failures_lie_at_small_gaps_and_asking_changes_nothing(settings):
    decoder, (events, flips) = hf.CircuitDecoder(CIRCUIT, **settings), sampled(CIRCUIT, 2000)
    predictions, gaps = decoder.predict_batch(events, return_gaps=True)
    np.testing.assert_array_equal(predictions, decoder.predict_batch(events))
    failed = (predictions != flips).any(axis=1)[np.argsort(gaps, kind="stable")]
    assert failed.sum() > 15 and failed[1500:].sum() < failed[:500].sum() / 10


def test_gaps_of_a_model_with_several_clusters():
    circuit = hf.memory_circuit(CODE, rounds=40, error_rate=0.03, noise="phenomenological")
    events, flips = sampled(circuit, 60)
    predictions, gaps = hf.CircuitDecoder(circuit).predict_batch(events, return_gaps=True)
    failed = (predictions != flips).any(axis=1)
    assert failed.any() and np.isfinite(gaps).all() and gaps[failed].mean() < 4


def test_simulate_counts_the_gaps_of_its_shots():
    trial = make_experiments(CIRCUIT, None, None, 0)[0].start("default", {})
    flips, events = trial.sample(0, 1500)
    predictions, gaps = hf.CircuitDecoder(CIRCUIT).predict_batch(
        events, bit_packed_shots=True, bit_packed_predictions=True, return_gaps=True
    )
    failed, stats = (predictions != flips).any(axis=1), hf.simulate(CIRCUIT, shots=1500, gaps=True)
    for least in (0, 0.25, 3, 8, np.inf):
        kept = stats.post_selected(min_gap=least)
        assert (kept.shots, kept.discards) == ((gaps >= least).sum(), (gaps < least).sum())
        assert kept.failures == failed[gaps >= least].sum()
    assert 0.08 < stats.post_selected(discard=0.1).discard_rate <= 0.1
    assert [stats.post_selected(discard=share).shots for share in (0, 1)] == [1500, 0]
    stopped = hf.simulate(CIRCUIT, max_failures=5, gaps=True).post_selected(min_gap=0)
    assert (stopped.failures, stopped.shots) == (5, np.flatnonzero(failed)[4] + 1)


def test_the_counts_survive_resuming_processes_and_sinter_combine():
    run = lambda **more: counts(hf.simulate(CIRCUIT, gaps=True, **more))  # noqa: E731
    expected = run(shots=900, workers=1)
    run(shots=200, out="a.csv")
    run(shots=500, out="a.csv")
    combine = [Path(sys.executable).with_name("sinter"), "combine", "a.csv"]
    Path("b.csv").write_bytes(subprocess.check_output(combine))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert run(shots=900, out="b.csv", executor=pool) == expected
    Path("c.csv").write_bytes(
        subprocess.check_output([*combine[:2], "--strip_custom_counts", "a.csv"])
    )
    with pytest.raises(ValueError, match="only 400 of these 900"):
        run(shots=900, out="c.csv").post_selected(min_gap=1)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"min_gap": -1}, "at least 0"),
        ({"min_gap": np.nan}, "at least 0"),
        ({"discard": 1.5}, "between 0 and 1"),
        ({"discard": np.nan}, "between 0 and 1"),
        ({}, "one of"),
        ({"min_gap": 1, "discard": 0.1}, "one of"),
        ({"min_gap": 1}, "gaps=True"),
    ],
)
def test_bad_post_selection_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        hf.Stats("bp", 0.1, shots=10).post_selected(**settings)


def test_gaps_are_refused_where_there_are_none():
    with pytest.raises(ValueError, match="code_capacity_circuit"):
        hf.simulate(CODE, error_rate=0.01, gaps=True)
    for bad in (-1, np.nan):
        with pytest.raises(ValueError, match="min_gap"):
            SinterDecoder(min_gap=bad)


def test_commands(cli):
    CIRCUIT.to_file("c.stim")
    status, out, _ = cli("simulate c.stim --gaps --shots 1000 -o r.csv")
    rows = [line.split() for line in out.split("post-selected\n")[1].splitlines()[1:]]
    assert status == 0 and "split into two bases" in out
    assert rows[0][1] == "0.00%" and int(rows[0][2]) > 3 * int(rows[-1][2])
    assert cli("plot gaps r.csv -o g.svg")[0] == 0 and "discarded" in Path("g.svg").read_text()
    cli("simulate c.stim --shots 10 -o plain.csv")
    assert "simulate --gaps" in cli("plot gaps plain.csv")[2]
    events = sampled(CIRCUIT, 50)[0]
    Path("in.b8").write_bytes(pack(events).tobytes())
    assert cli("decode c.stim -i in.b8 -o out --gaps gaps")[0] == 0
    expected = hf.CircuitDecoder(CIRCUIT).predict_batch(events, return_gaps=True)[1]
    np.testing.assert_array_equal(np.loadtxt("gaps"), expected)


def test_sinter_discards():
    circuits = [CIRCUIT, code_capacity_circuit(CODE, error_rate=0.04)]
    found = sinter.collect(
        num_workers=1,
        max_shots=2000,
        decoders=["all", "sure"],
        tasks=[sinter.Task(circuit=each, json_metadata=at) for at, each in enumerate(circuits)],
        custom_decoders={"all": SinterDecoder(), "sure": SinterDecoder(min_gap=6)},
    )
    stats = {(each.json_metadata, each.decoder): each for each in found}
    for at in (0, 1):
        every, sure = stats[at, "all"], stats[at, "sure"]
        assert every.discards == 0 < sure.discards < 1600 and 2 * sure.errors < every.errors
