"""Any CSS code, and curves from any circuit."""

import itertools
import json
import pickle

import numpy as np
import pytest
import stim
from ldpc import mod2

import hgp_fast as hf
from hgp_fast._cli import main

HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])
STEANE = hf.CssCode(HAMMING, HAMMING)


def bicycle():
    """[[72,12,6]] of arXiv:2308.07915, which has redundant checks."""
    shift, one = np.roll(np.eye(6, dtype=int), 1, axis=1), np.eye(6, dtype=int)
    x, y, power = np.kron(shift, one), np.kron(one, shift), np.linalg.matrix_power
    a, b = power(x, 3) + y + power(y, 2), power(y, 3) + x + power(x, 2)
    return hf.CssCode(np.hstack([a, b]), np.hstack([b.T, a.T]))


def random_code(seed):
    rng = np.random.default_rng(seed)
    hx = (rng.random((4, 14)) < 0.3).astype(np.uint8)
    allowed = mod2.nullspace(hx).toarray()
    return hf.CssCode(hx, rng.integers(2, size=(5, len(allowed))) @ allowed % 2)


@pytest.mark.parametrize("code", [STEANE, bicycle(), *map(random_code, range(8))])
def test_logicals_commute_with_the_checks_and_pair_up(code):
    hx, hz, lx, lz = (each.toarray().astype(int) for each in (code.hx, code.hz, code.lx, code.lz))
    assert code.k == code.n - mod2.rank(code.hx) - mod2.rank(code.hz)
    assert not (hx @ lz.T % 2).any() and not (hz @ lx.T % 2).any()
    assert np.array_equal(lx @ lz.T % 2, np.eye(code.k))
    assert (pickle.loads(pickle.dumps(code)).lx != code.lx).nnz == 0
    for basis in "XZ":  # stim refuses detectors that are not deterministic
        circuit = hf.memory_circuit(code, rounds=3, error_rate=1e-3, basis=basis)
        assert circuit.detector_error_model().num_observables == code.k


def test_a_sequential_circuit_measures_x_checks_and_then_z_checks_in_the_fewest_layers():
    code = bicycle()
    circuit = hf.memory_circuit(code, rounds=1, error_rate=1e-3, schedule="sequential")
    steps = [each for each in circuit if each.name == "CX"]
    layers = [np.array([target.value for target in step.targets_copy()]) for step in steps]
    assert len(layers) == 12 and all(len(set(layer)) == len(layer) for layer in layers)
    assert [layer[0] >= code.n for layer in layers] == [True] * 6 + [False] * 6


@pytest.mark.parametrize(
    ("hx", "hz", "words"),
    [
        ([[1, 1, 0]], [[1, 1, 1], [0, 1, 1]], "do not commute: row 0 of hx and row 1 of hz"),
        ([[1, 1]], [[1, 1]], "no logical qubit"),
        ([[1, 1]], [[1, 1, 0]], "one column for each qubit"),
    ],
)
def test_what_is_no_code_is_refused(hx, hz, words):
    with pytest.raises(ValueError, match=words):
        hf.CssCode(hx, hz)


def test_the_papers_methods_need_a_product():
    assert isinstance(hf.bundled_code("peg34_900"), hf.CssCode)
    with pytest.raises(TypeError, match="needs a hypergraph product"):
        hf.Decoder(STEANE, "ssf")
    with pytest.raises(ValueError, match="needs a hypergraph product"):
        hf.simulate(STEANE, "ssf+pal", error_rate=0.01)


def test_the_steane_code_fails_at_its_exact_rates():
    p, errors = 0.05, np.array(list(itertools.product((0, 1), repeat=7)))
    weights = errors.sum(axis=1)
    corrected = weights + (errors @ HAMMING.T % 2).any(axis=1)
    exact = (p**weights * (1 - p) ** (7 - weights))[corrected % 2 == 1].sum()
    assert hf.simulate(STEANE, error_rate=p, shots=40_000).failure_rate == pytest.approx(exact, 0.1)
    only_z = hf.simulate(STEANE, error_rate=p, noise="depolarizing", bias=np.inf, shots=40_000)
    assert only_z.failure_rate == pytest.approx(exact, 0.1)
    assert hf.estimate(STEANE, error_rate=1e-4).failure_rate == pytest.approx(21e-8, 0.5)
    # Seven triples and their supersets, and all sets of five, hide a logical. Then a guess of the
    # four classes is right one time in four.
    e = 0.2
    hidden = 7 * e**3 * (1 - e) ** 4 + 28 * e**4 * (1 - e) ** 3 + 21 * e**5 * (1 - e) ** 2
    erased = hf.simulate(STEANE, error_rate=e, noise="erasure", shots=40_000)
    assert erased.failure_rate == pytest.approx(0.75 * hidden, 0.1)


def test_a_codes_lightest_logical_has_its_distance():
    assert [len(hf.lightest_logical(code)) for code in (STEANE, bicycle())] == [3, 6]


def test_the_commands_take_any_css_code(tmp_path, capsys):
    path, syndromes = tmp_path / "steane.json", tmp_path / "syndromes.01"
    path.write_text(json.dumps({"hx": HAMMING.tolist(), "hz": HAMMING.tolist()}))
    syndromes.write_text("110\n")
    for command, shown in [
        ("code", "distance: at most 3"),
        ("circuit --rounds 2", "OBSERVABLE_INCLUDE(0)"),
        ("distance --rounds 2 --noise phenomenological", "at most 3"),
        ("simulate --noise circuit --rounds 2 --shots 100 --workers 1", "[[7,1]]"),
        (f"decode -p 0.01 -i {syndromes}", "0010000"),
    ]:
        name, *flags = command.split()
        main([name, str(path), *flags])
        assert shown in capsys.readouterr().out


def surface(p):
    rates = {"after_clifford_depolarization": p, "before_measure_flip_probability": 2 * p}
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=3, **rates)


def test_a_scaled_circuit_is_the_circuit_at_that_rate(tmp_path):
    settings = {"shots": 3000, "workers": 1, "out": tmp_path / "rows.csv"}
    scaled = hf.simulate(surface(0.001), error_rate=[0.003, 0.007], **settings)
    written = (tmp_path / "rows.csv").read_text()
    for stats, p in zip(scaled, [0.003, 0.007], strict=True):
        assert stats.failures == hf.simulate(surface(p), **settings).failures > 0
        assert stats.error_rate == p
    assert (tmp_path / "rows.csv").read_text() == written


def test_a_model_is_scaled_from_its_nominal_rate():
    model = stim.DetectorErrorModel("repeat 2 {\nerror[a(1)](0.01) D0 L0\n}\nerror(0.04) D0")
    found = hf.estimate(model, error_rate=[1e-3, 1e-5], nominal_rate=0.1)
    assert [each.failure_rate for each in found] == pytest.approx([2e-4, 2e-6], 0.4)


def test_a_scale_past_a_channels_limit_names_the_instruction():
    circuit = stim.Circuit(
        "X_ERROR(0.01) 0 1\nDEPOLARIZE1(0.1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    with pytest.raises(ValueError, match=r"DEPOLARIZE1\(0.1\) would .* 0.8; expected at most 0.75"):
        hf.simulate(circuit, error_rate=0.08)
    with pytest.raises(ValueError, match="nominal rate, which is 0"):
        hf.simulate(circuit.without_noise(), error_rate=0.08)
