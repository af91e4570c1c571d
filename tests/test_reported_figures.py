"""What a paper reports: counts by observable, both memories, and other priors."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from helpers import HAMMING, ROOT, repetition, run_python
from test_campaigns import SINTER

import hgp_fast as hf
from hgp_fast._core.bits import unpack
from hgp_fast._plots.curves import marked_curves
from hgp_fast._plots.derived import COUNTED, DIVIDED, per_qubit, sums_of_bases
from hgp_fast._sampling.experiments import make_experiments
from hgp_fast._sampling.rows import read_results
from hgp_fast.sinter import SinterSampler

CODE = hf.HgpCode(HAMMING)
MEMORY = {"noise": "circuit", "rounds": 2, "error_rate": 0.003}


def test_each_observable_has_its_own_rate():
    rates = [0.3, 0, 0.02, 0.1]
    model = "".join(f"error({rate}) L{at}\n" for at, rate in enumerate(rates))
    stats = hf.simulate(stim.DetectorErrorModel(model + "error(0.1) D0"), shots=50_000)
    assert np.array(stats.observable_failures) / stats.shots == pytest.approx(rates, rel=0.1)


@pytest.mark.parametrize("noise, method", [("independent", "bp"), ("depolarizing", None)])
def test_counts_with_perfect_syndromes_are_those_of_the_logicals(noise, method):
    [experiment] = make_experiments(CODE, 0.05, noise, 0)
    trial = experiment.start(method or "default", {})
    truth, seen = trial.sample(0, 700)
    answers, converged = trial.decode(seen, [])
    pairs = [(truth, answers, CODE.lx)]
    if noise == "depolarizing":
        pairs = [(truth.z, answers.z, CODE.lx), (truth.x, answers.x, CODE.lz)]
    wrong = np.hstack([unpack(a ^ b, CODE.n) @ logicals.T % 2 for a, b, logicals in pairs])
    stats = hf.simulate(CODE, method, noise=noise, error_rate=0.05, shots=700)
    assert stats.observable_failures == tuple((wrong | ~converged[:, None]).sum(axis=0))
    assert bool(stats.halts) == (method == "bp")


def test_counts_survive_limits_files_and_sinter():
    expected = hf.simulate(CODE, max_failures=60, workers=1, **MEMORY)
    counts = expected.observable_failures
    assert len(counts) == 16 and max(counts) < expected.failures == 60 < sum(counts)
    assert hf.simulate(CODE, shots=1, out="a.csv", **MEMORY).observable_failures == (0,) * 16
    hf.simulate(CODE, shots=100, out="a.csv", **MEMORY)
    Path("b.csv").write_text(run_python(SINTER, "combine", "a.csv").stdout)
    for _ in range(2):
        resumed = hf.simulate(CODE, shots=expected.shots, out="b.csv", **MEMORY)
        assert resumed.observable_failures == counts


def test_rows_without_counts_leave_them_unknown():
    shutil.copy(ROOT / "tests" / "stored" / "results_3.csv", "old.csv")
    row = read_results("old.csv")[0]
    settings = {name: row.metadata[name] for name in ("noise", "rounds", "basis", "seed")}
    settings |= {"error_rate": row.stats.error_rate, "gaps": "gaps" in row.metadata}
    resumed = hf.simulate(CODE, row.stats.method, shots=3500, out="old.csv", **settings)
    assert resumed.failures > row.stats.failures and resumed.observable_failures == ()
    assert read_results("old.csv")[0].stats.observable_failures == ()


def test_both_memories_in_one_call_and_in_plots(cli):
    settings = MEMORY | {"error_rate": [0.002, 0.003], "shots": 600}
    both = hf.simulate(CODE, basis=["Z", "X"], out="r.csv", **settings)
    alone = [each for basis in "ZX" for each in hf.simulate(CODE, basis=basis, **settings)]
    assert [each.failures for each in both] == [each.failures for each in alone]
    [curve] = sums_of_bases(marked_curves(read_results("r.csv"), [], True)).values()
    for marked, z, x in zip(
        sorted(curve, key=lambda m: m.point.error_rate), both, both[2:], strict=False
    ):
        low, high = marked.point.interval
        assert marked.point.failure_rate == pytest.approx(z.failure_rate + x.failure_rate)
        assert z.interval[0] + x.interval[0] < low < high < z.interval[1] + x.interval[1]
    curves = marked_curves(read_results("r.csv")[:1], [], False)
    for divides, meaning, rate in [
        (False, COUNTED, np.mean(both[0].observable_failures) / 600),
        (True, DIVIDED, 1 - (1 - both[0].failure_rate) ** (1 / 16)),
    ]:
        found, said = per_qubit(curves, divides)
        [[marked]] = found.values()
        assert said == meaning and marked.point.failure_rate == pytest.approx(rate)
    assert COUNTED in cli("plot rates r.csv --per-qubit --per-round --sum-bases")[1]
    assert DIVIDED in cli(f"plot rates r.csv {ROOT}/tests/stored/results_6.csv --per-qubit")[1]
    out = cli("simulate --noise circuit --rounds 2 --shots 9 --basis z X hamming.txt")[1]
    assert out.count("[[58,16]]") == 2 and "in the X basis" in out
    with pytest.raises(ValueError, match="each at most once"):
        hf.simulate(CODE, basis=["Z", "Z"], **MEMORY)


def memory(**settings):
    return hf.memory_circuit(hf.HgpCode(repetition(3)), rounds=12, error_rate=0.003, **settings)


@pytest.mark.parametrize("window", [None, 6])
def test_one_model_is_sampled_and_another_decodes(window):
    circuit, other = memory(), memory(noise=hf.Noise(measure=1e-9, reset=1e-9, two_qubit=1e-9))
    flips, events = (
        make_experiments(circuit, None, None, 0, window=window)[0]
        .start("bp+repair", {})
        .sample(0, 2000)
    )
    found = hf.CircuitDecoder(other, window=window).predict_batch(events, bit_packed_shots=True)
    settings = {"shots": 2000, "window": window, "out": "r.csv"}
    own, same, wrong = (hf.simulate(circuit, priors=p, **settings) for p in (None, circuit, other))
    assert own.failures == same.failures < 0.7 * wrong.failures
    assert wrong.failures == (found != flips).sum() and len(read_results("r.csv")) == 3


def test_priors_with_loss_other_sizes_and_sinter(cli):
    lossy = memory(loss_rate=0.005)
    own, blind = (hf.simulate(lossy, priors=each, shots=1500).failures for each in (None, memory()))
    assert own < 0.7 * blind
    with pytest.raises(ValueError, match=r"has 1 detectors, 1 observables.* has 144 detectors, 1"):
        hf.simulate(lossy, priors=stim.DetectorErrorModel("error(0.1) D0 L0"))
    with pytest.raises(ValueError, match="0 measurements that report loss; expected"):
        hf.simulate(memory(), priors=lossy)
    circuit = stim.Circuit("X_ERROR(0.2) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    model = stim.DetectorErrorModel("error(0.2) D0\nlogical_observable L0")
    task = sinter.Task(circuit=circuit, detector_error_model=model)
    assert 300 < SinterSampler().compiled_sampler_for_task(task).sample(2000).errors < 500
    circuit.to_file("m.stim")
    model.to_file("m.dem")
    assert "other priors" in cli("simulate m.stim --priors m.dem --shots 9")[1]
