"""Staggered schedules, and layers that users bring."""

import hashlib
import json
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
import sinter
import stim
from helpers import HAMMING, bicycle, cornucopia, pack, repetition, shuffled

import hgp_fast as hf
from hgp_fast._circuits.schedules import staggered
from hgp_fast._cli import main
from hgp_fast._codes import gf2

STEANE = hf.CssCode(HAMMING, HAMMING)
SMALL, LAYERS = bicycle(3, 3)
NOISES = ["circuit", "si1000", "no_idle", hf.Noise(idle=0, wait=3), hf.Noise(wait=0)]


def random_css(rng):
    """Irregular, and with empty or repeated checks and unused qubits now and then."""
    while True:
        n = int(rng.integers(4, 14))
        hx = rng.random((rng.integers(1, n // 2 + 1), n)) < rng.uniform(0.15, 0.5)
        words = (np.arange(1 << n)[:, None] >> np.arange(n)) & 1
        commuting = words[~(words @ hx.T % 2).any(axis=1) & (words.sum(axis=1) <= 6)]
        hz = commuting[rng.integers(len(commuting), size=rng.integers(1, n // 2 + 1))]
        rows = (gf2.rows_of(sp.csr_matrix(each, dtype=np.uint8)) for each in (hx, hz))
        if sum(len(gf2.eliminate(each)[0]) for each in rows) < n:
            return hf.CssCode(hx, hz)


def steps_of(circuit):
    steps = [[]]
    for each in circuit.flattened():
        if each.name == "TICK":
            steps.append([])
        elif each.name not in ("DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "I"):
            steps[-1] += [(each.name, target.value) for target in each.targets_copy()]
    return steps


def events_of_error(quiet, name, qubit):
    """Of an error right after that qubit is prepared."""
    steps = list(quiet.flattened())
    reset = stim.GateTarget(qubit)
    at = next(i for i, s in enumerate(steps) if s.name in ("R", "RX") and reset in s.targets_copy())
    changed = quiet.flattened()
    changed.insert(at + 1, stim.CircuitInstruction(name, [qubit], [1]))
    return changed.compile_detector_sampler().sample(1, separate_observables=True)


@pytest.mark.parametrize("seed", range(30))
def test_the_quiet_circuit_measures_exactly_the_checks(seed):
    rng = np.random.default_rng(seed)
    code, noise, rounds = random_css(rng), NOISES[seed % 5], int(rng.integers(1, 5))
    for basis, checks, logicals in (("Z", code.hz, code.lz), ("X", code.hx, code.lx)):
        settings = {"rounds": rounds, "error_rate": 0.001, "basis": basis, "noise": noise}
        circuit = hf.memory_circuit(code, **settings)
        circuit.detector_error_model()  # raises for a detector that is not deterministic
        usual = hf.memory_circuit(code, schedule="sequential", **settings)
        assert circuit.get_detector_coordinates() == usual.get_detector_coordinates()
        assert circuit.get_final_qubit_coordinates() == usual.get_final_qubit_coordinates()
        quiet = circuit.without_noise()
        for step in steps_of(quiet):
            assert len({qubit for _, qubit in step}) == len(step)
        for qubit in range(code.n):
            events, flips = events_of_error(quiet, "X_ERROR" if basis == "Z" else "Z_ERROR", qubit)
            assert np.flatnonzero(events[0]).tolist() == checks[:, qubit].nonzero()[0].tolist()
            assert flips[0].tolist() == logicals[:, qubit].toarray().ravel().astype(bool).tolist()


@pytest.mark.parametrize("schedule", [None, LAYERS])
def test_every_rest_has_noise_and_nothing_else_does(schedule):
    steps = steps_of(hf.memory_circuit(SMALL, rounds=4, error_rate=0.001, schedule=schedule))
    alive, rests = set(), Counter()
    for step in steps:
        by_name = {name: {q for own, q in step if own == name} for name, _ in step}
        started, ended = (
            set().union(*(by_name.get(name, ()) for name in names))
            for names in (("R", "RX"), ("M", "MX"))
        )
        assert not started & alive
        resting = alive - by_name.get("CX", set()) - ended
        assert by_name.get("DEPOLARIZE1", set()) == resting
        rests.update(resting)
        alive = (alive | started) - ended
    assert not alive
    assert rests and max(rests) < SMALL.n  # no ancilla rests


def test_shuffled_matrices_get_the_published_depth_and_distance():
    code = shuffled(bicycle(6, 6)[0], 5)
    short, long = (hf.memory_circuit(code, rounds=r, error_rate=0.001) for r in (3, 1003))
    assert long.num_ticks - short.num_ticks == 8 * 1000 and "REPEAT 1001" in str(long)
    for basis in "ZX":
        settings = {"rounds": 2, "error_rate": 0.002, "basis": basis, "both_bases": False}
        assert len(hf.lightest_logical(hf.memory_circuit(code, **settings))) == 6
    settings = {"noise": "circuit", "rounds": 3, "error_rate": 0.003, "shots": 2000, "workers": 1}
    ours, old = (hf.simulate(code, schedule=each, **settings) for each in (None, "sequential"))
    assert old.failures > 5 * ours.failures > 0
    # It is the same on every machine and with every version of our dependencies.
    assert (
        hashlib.sha256(str(short.without_noise()).encode()).hexdigest()[:16] == "562c2229541ee6ec"
    )


def test_hooks_of_a_surface_code_lie_across_its_logicals():
    size = 5
    faces = [[], []]
    for row, column in np.ndindex(size + 1, size + 1):
        check = np.zeros((size, size), dtype=np.uint8)
        check[max(row - 1, 0) : row + 1, max(column - 1, 0) : column + 1] = 1
        kind = (row + column) % 2
        if check.sum() == 4 or (check.sum() == 2 and kind == (row in (0, size))):
            faces[kind].append(check.ravel())
    code = shuffled(hf.CssCode(*faces), 1)
    for basis in "ZX":
        ours, old = (
            hf.memory_circuit(code, rounds=3, error_rate=0.001, basis=basis, schedule=each)
            for each in (None, "sequential")
        )
        assert len(ours.shortest_graphlike_error()) == size > len(old.shortest_graphlike_error())


def test_where_measuring_is_dear_the_types_take_turns():
    def dear_steps(**settings):
        counts = [
            sum(any(name[0] in "MR" for name, _ in step) for step in steps_of(circuit))
            for rounds in (3, 4)
            for circuit in [hf.memory_circuit(SMALL, rounds=rounds, error_rate=1e-3, **settings)]
        ]
        return counts[1] - counts[0]

    assert dear_steps(noise="si1000") == 2 < dear_steps(noise="circuit")


@pytest.mark.parametrize("schedule", [None, LAYERS])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"erasure_fraction": 0.5},
        {"loss_rate": 0.001},
        {"loss_rate": 0.001, "loss_check_every": 3},
    ],
)
def test_windows_erasure_and_loss_work_on_it(schedule, more):
    settings = {"noise": "circuit", "rounds": 14, "error_rate": 0.0003, "schedule": schedule}
    settings |= {"shots": 400, "workers": 1, **more}
    whole, sliding = (hf.simulate(SMALL, **settings, window=each) for each in (None, 8))
    assert 0 < whole.failures < 300 and sliding.failures < 1.3 * whole.failures + 25


def test_rows_store_the_schedule_which_is_found_once(tmp_path, monkeypatch):
    searches, search = [], staggered.against_hooks
    monkeypatch.setattr(staggered, "against_hooks", lambda *a: searches.append(a) or search(*a))
    staggered._search_of.cache_clear()
    out = tmp_path / "rows.csv"
    settings = {"noise": "circuit", "rounds": 2, "shots": 50, "workers": 1, "out": out}
    for schedule in (None, "staggered", "sequential", LAYERS, LAYERS[::-1]):
        hf.simulate(
            SMALL, error_rate=[0.001, 0.002], basis=["Z", "X"], schedule=schedule, **settings
        )
    assert len(searches) == 1
    rows = sinter.read_stats_from_csv_files(out)
    names = Counter(row.json_metadata.get("schedule") for row in rows)
    assert sorted(str(name).split("-")[0] for name in names) == [
        "None",
        "layers",
        "layers",
        "staggered",
    ]
    assert set(names.values()) == {4} and {row.shots for row in rows} == {50}


def test_a_product_keeps_its_circuit_unless_asked():
    code = hf.HgpCode(repetition(3))
    own, sequential, found = (
        hf.memory_circuit(code, rounds=3, error_rate=0.001, schedule=each)
        for each in (None, "sequential", "staggered")
    )
    assert own != sequential != found != own
    assert [len(each.shortest_graphlike_error()) for each in (own, sequential, found)] == [3] * 3


def test_a_papers_layers_are_kept_in_their_order():
    code, layers = cornucopia(252)
    circuit = hf.memory_circuit(code, rounds=1, error_rate=0.001, schedule=layers)
    first = {"X": code.n, "Z": code.n + code.hx.shape[0]}
    written = [
        {frozenset(t.value for t in pair) for pair in each.target_groups()}
        for each in circuit
        if each.name == "CX"
    ]
    assert written == [{frozenset((first[k] + c, q)) for k, c, q in layer} for layer in layers]
    events = circuit.without_noise().compile_detector_sampler().sample(20)
    assert not pack(events).any()


def changed(change):
    layers = [list(layer) for layer in LAYERS]
    change(layers)
    return layers


@pytest.mark.parametrize(
    ("schedule", "text"),
    [
        (changed(lambda each: each[2].pop(1)), r"X check 1 on qubit \d+ is missing.*layer 0"),
        (
            changed(lambda each: each.append([("X", 0, 17)])),
            "X check 0 on qubit 17 in layer 7 is ex",
        ),
        (
            changed(lambda each: each.append([("Z", 9, 0)])),
            "Z check 9 on qubit 0 in layer 7 is extra",
        ),
        (
            changed(lambda each: each.append(each[0][:1])),
            "Z check 0 .* layer 7 repeats one in layer 0",
        ),
        (
            changed(lambda each: each[1].extend(each.pop(0))),
            "Z check 0 .* layer 0 .* two gates on one",
        ),
        (
            changed(lambda each: each.append(each.pop(0))),
            r"X check \d and Z check \d do not co.*layers",
        ),
        (changed(lambda each: each[3].append(("Y", 0, 0))), "layer 3 has the gate"),
        (changed(lambda each: each[3].append(("X", 0.5, 0))), "layer 3 has the gate"),
        (changed(lambda each: each.append(3)), "layer 7 must be a list"),
        ([], "missing from all 0 layers"),
        ("fast", "schedule must be"),
    ],
)
def test_bad_layers_are_named(schedule, text):
    with pytest.raises(ValueError, match=text):
        hf.memory_circuit(SMALL, rounds=2, error_rate=0.001, schedule=schedule)


def test_a_schedule_is_refused_where_it_would_be_ignored():
    circuit = hf.memory_circuit(STEANE, rounds=2, error_rate=0.001)
    for subject, settings in (
        (circuit, {}),
        (STEANE, {"error_rate": 0.01}),
        (STEANE, {"error_rate": 0.01, "noise": "phenomenological", "rounds": 2}),
    ):
        with pytest.raises(ValueError, match="schedule"):
            hf.simulate(subject, schedule="staggered", shots=1, **settings)


def test_the_commands_take_a_file_of_layers(tmp_path, capsys):
    code = [str(tmp_path / "hx.txt"), str(tmp_path / "hz.txt"), "--checks", "--rounds", "2"]
    for path, matrix in zip(code, (SMALL.hx, SMALL.hz), strict=False):
        np.savetxt(path, matrix.toarray(), fmt="%d")
    layers = tmp_path / "layers.json"
    layers.write_text(json.dumps(LAYERS))
    code += ["--schedule", str(layers)]
    assert main(["circuit", *code]) == 0
    printed = capsys.readouterr()
    assert stim.Circuit(printed.out) == hf.memory_circuit(
        hf.HgpCode.from_checks(SMALL.hx, SMALL.hz), rounds=2, error_rate=0.001, schedule=LAYERS
    )
    assert printed.err.splitlines() == [
        "steps in a round: 8",
        "idle share: 12.5%",
        "distance in the Z basis: at most 2",
        "distance in the X basis: at most 2",
    ]
    simulate = ["simulate", *code, "--noise", "circuit", "--shots", "10", "--workers", "1"]
    assert main(simulate) == 0 and "given layers" in capsys.readouterr().out
    assert main([*simulate, "--out", str(layers)]) != 0
    layers.write_text("[[")
    assert main(["distance", *code]) != 0 and "is not JSON" in capsys.readouterr().err
