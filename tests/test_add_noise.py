"""Noises on circuits: `Noise`, the named ones, and `add_noise`."""

import pickle
from collections import Counter

import numpy as np
import pytest
import stim
from circuit_shapes import Shape
from helpers import outside_file, repetition

import hgp_fast as hf
from hgp_fast._sampling.rows import read_results

CODE = hf.HgpCode(repetition(3))
TASKS = ["surface_code:rotated_memory_x", "color_code:memory_xyz", "repetition_code:memory"]


def assert_same_faults(found, expected):
    tables = []
    for circuit in (found, expected):
        table = Counter()
        for error in circuit.flattened().detector_error_model(approximate_disjoint_errors=True):
            if error.type == "error":
                table[tuple(error.targets_copy())] -= np.log1p(-2 * error.args_copy()[0])
        tables.append(dict(table))
    assert tables[0] == pytest.approx(tables[1], rel=1e-9) and tables[0]


@pytest.mark.parametrize(
    "name, noise, rate", [("surface3_si1000", "si1000", 0.001), ("mitten200", "no_idle", 0.004)]
)
def test_published_circuits_come_back_from_their_quiet_versions(name, noise, rate):
    circuit = stim.Circuit.from_file(outside_file(f"{name}.stim", "circuits"))
    found = hf.add_noise(circuit.without_noise(), error_rate=rate, noise=noise)
    assert found.detector_error_model().approx_equals(circuit.detector_error_model(), atol=1e-12)


@pytest.mark.parametrize("task", [*TASKS, "ours", "gates beside a measurement"])
def test_si1000_is_that_of_qldpc(task):
    model = pytest.importorskip("qldpc").circuits.SI1000NoiseModel(0.002)
    if task in TASKS:
        quiet = stim.Circuit.generated(task, distance=3, rounds=5)
    elif task == "ours":
        quiet = hf.memory_circuit(CODE, rounds=3, error_rate=0)
    else:
        quiet = stim.Circuit(
            "R 0 1 2 3\nTICK\nCX 0 1\nM 2\nTICK\nMZZ 0 1\nX 3\nTICK\nM 0 1 2 3\n"
            + "".join(f"DETECTOR rec[-{back}]\n" for back in range(1, 7))
        )
    found = hf.add_noise(quiet, error_rate=0.002, noise="si1000")
    assert_same_faults(found, model.noisy_circuit(quiet))
    assert str(found).count("REPEAT") == str(quiet).count("REPEAT")


def test_each_factor_sets_its_own_place():
    noise = hf.Noise(two_qubit=2, one_qubit=3, idle=4, wait=5, reset=6, measure=7)
    quiet = "RX 0\nR 1 2\nTICK\nCX 0 1 1 0\nTICK\nS 0\nCX rec[-1] 1\nTICK\nMR !1\nTICK\nMPP X0*Z2"
    assert hf.add_noise(
        stim.Circuit("MPAD 0\n" + quiet), error_rate=0.01, noise=noise
    ) == stim.Circuit(
        """MPAD 0\nRX 0\nZ_ERROR(.06) 0\nR 1 2\nX_ERROR(.06) 1 2\nTICK
        CX 0 1\nDEPOLARIZE2(.02) 0 1\nCX 1 0\nDEPOLARIZE2(.02) 1 0\nDEPOLARIZE1(.04) 2\nTICK
        S 0\nDEPOLARIZE1(.03) 0\nDEPOLARIZE1(.04) 1 2\nCX rec[-1] 1\nTICK
        MR(.07) !1\nX_ERROR(.06) 1\nDEPOLARIZE1(.05) 0 2\nTICK\nMPP(.07) X0*Z2"""
    )


@pytest.mark.parametrize("seed", range(12))
def test_heralds_leave_every_detector_on_its_own_results(seed):
    quiet = Shape(np.random.default_rng(seed)).circuit(7).without_noise()
    settings = {"error_rate": 0.01, "noise": "no_idle", "erasure_fraction": 0.5}
    found = hf.add_noise(quiet, **settings)
    assert found.flattened() == hf.add_noise(quiet.flattened(), **settings)
    tags = [step.tag for step in found.flattened() if step.name == "DETECTOR"]
    assert tags.count("") == quiet.num_detectors < len(tags)
    assert found.detector_error_model(approximate_disjoint_errors=True).num_errors


@pytest.mark.parametrize("noise", ["no_idle", "si1000", hf.Noise(idle=0.1, bias=20)])
def test_a_memory_has_the_noise_that_add_noise_gives(noise):
    settings = {"error_rate": 0.002, "noise": noise, "erasure_fraction": 0.2}
    quiet = hf.memory_circuit(CODE, rounds=4, error_rate=0)
    assert hf.memory_circuit(CODE, rounds=4, **settings) == hf.add_noise(quiet, **settings)
    assert hf.simulate(CODE, rounds=4, loss_rate=0.02, shots=500, **settings).failures


def test_bias_shares_out_what_depolarizes():
    circuit = hf.memory_circuit(CODE, rounds=1, error_rate=0.003, noise=hf.Noise(bias=np.inf))
    channels = {step.name: step.gate_args_copy() for step in circuit if "CHANNEL" in step.name}
    assert channels["PAULI_CHANNEL_1"] == [0, 0, 0.003]
    assert channels["PAULI_CHANNEL_2"] == [0.001 * (at in (2, 11, 14)) for at in range(15)]
    settings = {"noise": hf.Noise(bias=30), "rounds": 2, "error_rate": 0.01}
    z, x = hf.simulate(CODE, basis=["Z", "X"], shots=10_000, **settings)
    assert x.failures > 4 * z.failures
    found = hf.estimate(CODE, basis=["Z", "X"], precision=1, **settings)
    for each, counted in zip(found, (z, x), strict=True):
        assert each.interval[0] < counted.interval[1] and counted.interval[0] < each.interval[1]


def test_rows_store_the_noise(cli):
    noises = ["circuit", hf.Noise(), hf.Noise(bias=0.5), "no_idle", hf.Noise(idle=0, wait=0)]
    noises += ["si1000", pickle.loads(pickle.dumps(hf.Noise(idle=0.1, bias=[1, 0, 3])))]
    hamming = hf.HgpCode(hf.load_matrix("hamming.txt"))
    for noise in noises:
        hf.simulate(hamming, noise=noise, rounds=2, error_rate=0.001, shots=50, out="r.csv")
    for flags in ("--noise si1000", "--idle 0 --wait 0", "--idle 0.1 --bias 1:0:3"):
        assert cli(f"simulate hamming.txt --rounds 2 {flags} --shots 50 -o r.csv")[0] == 0
    assert [row.metadata["noise"] for row in read_results("r.csv")] == [
        "circuit",
        "no_idle",
        "si1000",
        "Noise(idle=0.1, bias=(1.0, 0.0, 3.0))",
    ]
    assert "not a setting of erasure" in cli("simulate hamming.txt --noise erasure --idle 0")[2]


def test_the_command_adds_noise_to_a_file(cli):
    quiet = stim.Circuit.generated(TASKS[0], distance=3, rounds=4)
    quiet.to_file("quiet.stim")
    found = stim.Circuit(cli("circuit quiet.stim --noise si1000 -p 0.002")[1])
    assert found == hf.add_noise(quiet, error_rate=0.002, noise="si1000")


def test_mistakes_are_named():
    quiet = stim.Circuit("R 0 1\nTICK\nM 0 1")
    with pytest.warns(UserWarning, match="noise already, such as X_ERROR"):
        twice = hf.add_noise(hf.add_noise(quiet, error_rate=0.1), error_rate=0.1)
    assert twice[-1].gate_args_copy() == [pytest.approx(0.18)]
    with pytest.warns(UserWarning, match="no TICK"):
        hf.add_noise(stim.Circuit("R 0 1\nM 0"), error_rate=0.1)
    for call, words in [
        (lambda: hf.Noise(wait=-1), "factor wait must be"),
        (lambda: hf.Noise(reset=np.nan), "factor reset must be"),
        (lambda: hf.Noise(bias=-1), "bias must be"),
        (lambda: hf.add_noise(quiet, error_rate=0.3, noise="si1000"), "place measure, 5 times"),
        (lambda: hf.add_noise(quiet, error_rate=0.4, noise=hf.Noise(idle=2)), "idle.*most 0.75"),
        (lambda: hf.add_noise(quiet, error_rate=0.1, noise="atoms"), "'si1000'.* or a Noise"),
        (lambda: hf.simulate(CODE, noise="si1000", rounds=1, error_rate=[0.1, 0.3]), "measure"),
        (lambda: hf.simulate(quiet, noise="si1000"), "add_noise"),
        (lambda: hf.add_noise(stim.Circuit("TICK\nSPP X0*X1*X2"), error_rate=0.1), "SPP on 3"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
