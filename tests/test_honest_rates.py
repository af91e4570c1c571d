"""A rate and its interval must mean what they say."""

import math
from pathlib import Path

import numpy as np
import pytest
import stim
from helpers import repetition
from scipy.stats import binom

import hgp_fast as hf

SURFACE = hf.HgpCode(repetition(3))
# Three bits of a repetition code fail when two or three flip.
MAJORITY = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")


@pytest.mark.parametrize("most", [1, 3])
def test_intervals_hold_when_a_run_stops_on_failures(most):
    runs = [hf.simulate(MAJORITY, max_failures=most, seed=seed, workers=1) for seed in range(200)]
    held = np.mean([low <= binom.sf(1, 3, 0.1) <= high for low, high in (r.interval for r in runs)])
    assert held >= 0.93 and all(run.sequential for run in runs)


def test_the_likeliest_failure_need_not_lie_in_the_lightest_logical():
    dem = stim.DetectorErrorModel("""
        error(1e-8) D0 L0\nerror(1e-8) D0 D1\nerror(1e-8) D1
        error(1e-14) D2 L1\nerror(1e-3) D2 D3\nerror(1e-3) D3 D4\nerror(1e-3) D4 D5\nerror(1e-3) D5
    """)
    found = hf.estimate(dem, precision=0.5)
    assert found.reliable and found.interval[0] / 1.2 <= 1.03e-14 <= 1.2 * found.interval[1]


def test_equal_cases_are_depolarizing_noise():
    circuit = hf.memory_circuit(SURFACE, rounds=2, error_rate=0.0015)
    channel = f"PAULI_CHANNEL_2({', '.join(['0.0001'] * 15)})"
    exported = stim.Circuit(str(circuit).replace("DEPOLARIZE2(0.0015)", channel))
    usual, other = (hf.estimate(each, precision=1) for each in (circuit, exported))
    assert usual.interval[0] <= other.interval[1] and other.interval[0] <= usual.interval[1]


def test_the_discard_rate_has_an_interval():
    # One flip leaves a gap of log 9, and none or three leave thrice that.
    kept = hf.simulate(MAJORITY, shots=4000, gaps=True).post_selected(min_gap=3)
    found = hf.estimate(MAJORITY, min_gap=3, precision=1)
    for low, high in (kept.discard_interval, found.discard_interval):
        assert low < 1 - 0.9**3 - 0.1**3 < high < 1.2 * low
    assert found.interval[0] < 0.001 / 0.73 < found.interval[1]


def test_a_small_kept_share_widens_the_interval_and_is_not_taken_for_none():
    # A shot is kept only if none of 20 such codes has a flip.
    rate = 0.09
    dem = stim.DetectorErrorModel(
        f"repeat 20 {{\nerror({rate}) D0 L0\nerror({rate}) D0 D1\nerror({rate}) D1\n"
        "shift_detectors 2\n}"
    )
    found = hf.estimate(dem, "bp+repair", min_gap=4, precision=10)
    low, high = found.discard_interval
    assert low < 1 - ((1 - rate) ** 3 + rate**3) ** 20 < high < 1
    assert math.log(found.interval[1] / found.failure_rate) >= math.log(
        (1 - found.discard_rate) / (1 - high)
    )


def test_a_coarser_rerun_uses_all_that_the_file_holds():
    fine = hf.estimate(SURFACE, error_rate=1e-5, precision=0.05, out="e.jsonl")
    coarse = hf.estimate(SURFACE, error_rate=1e-5, precision=2, out="e.jsonl")
    assert coarse.populations >= fine.populations > 8


def test_gaps_are_refused_where_the_file_cannot_hold_them():
    header = "shots,errors,discards,seconds,decoder,strong_id,json_metadata\n"
    Path("r.csv").write_text(header)
    with pytest.raises(ValueError, match="custom_counts"):
        hf.simulate(MAJORITY, shots=10, gaps=True, out="r.csv")
    assert Path("r.csv").read_text() == header
