"""Against the real qldpc, bposd, quits, sinter and stim."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import sinter
import stim
from helpers import HAMMING, degenerate_seed, pack, random_code, repetition, ring, run_python

import hgp_fast as hf
from hgp_fast._circuits.capacity import has_only_data_errors
from hgp_fast._circuits.models import faults_of
from hgp_fast._circuits.products import find_product
from hgp_fast._model.faults import merged
from hgp_fast.sinter import SinterDecoder, code_capacity_circuit, decoders

H1, H2 = hf.peg(20, 3, 4).toarray().astype(int), hf.peg(16, 3, 4, seed=1).toarray().astype(int)
CODE = hf.HgpCode(H1, H2)


def by_qldpc(h1, h2):
    HGPCode = pytest.importorskip("qldpc").codes.HGPCode

    code = HGPCode(h1, h2)
    return code.matrix_x, code.matrix_z


def by_bposd(h1, h2):
    from bposd.hgp import hgp

    code = hgp(h1, h2)
    return code.hx, code.hz


def by_quits(h1, h2):
    from quits.qldpc_code import HgpCode

    code = HgpCode(h1, h2)
    return code.hx, code.hz


@pytest.mark.parametrize(
    "seeds", [(H1, H1), (H1, H2), (H2, ring(5))], ids=["equal", "unequal", "ring"]
)
@pytest.mark.parametrize("build", [by_qldpc, by_bposd, by_quits])
def test_their_matrices_in_their_order(build, seeds):
    theirs = build(*seeds)
    code = hf.HgpCode.from_checks(*theirs)
    for error_type, given, ours in zip("ZX", theirs, (code.hx, code.hz), strict=True):
        checks = given.toarray() if sp.issparse(given) else np.asarray(given)
        np.testing.assert_array_equal(ours.toarray(), checks)
        errors = np.eye(code.n, dtype=np.uint8)
        for decoder in (
            hf.Decoder(code, error_rate=0.01, error_type=error_type),
            hf.Decoder.from_check_matrix(given, error_rate=0.01),
        ):
            np.testing.assert_array_equal(decoder.decode_batch(checks.T), errors)


def bivariate_bicycle():
    """The [[72,12,6]] code of Bravyi et al."""
    x, y = (
        np.kron(*pair)
        for pair in ((ring(6) - np.eye(6), np.eye(6)), (np.eye(6), ring(6) - np.eye(6)))
    )
    a, b = x @ x @ x + y + y @ y, y @ y @ y + x + x @ x
    return np.hstack([a, b]), np.hstack([b.T, a.T])


def test_a_bivariate_bicycle_code_is_refused():
    hx, hz = bivariate_bicycle()
    for call in (
        lambda: hf.HgpCode.from_checks(hx, hz),
        lambda: hf.Decoder.from_check_matrix(hz, "ssf"),
    ):
        with pytest.raises(ValueError, match=r"not the check.*hypergraph product.*FaultDecoder"):
            call()


def test_qldpc_estimates_a_logical_error_rate_with_us():
    HGPCode = pytest.importorskip("qldpc").codes.HGPCode

    decoder = partial(hf.Decoder.from_check_matrix, error_rate=0.04)
    estimate = HGPCode(H1, H2).get_logical_error_rate_func(
        3000, 0.04, pauli_bias=[0, 0, 1], decoder=decoder
    )
    theirs, spread = estimate(0.04)[:2]
    ours = hf.simulate(CODE, error_rate=0.04, shots=20_000).failure_rate
    assert 0 < 6 * spread < 3 * ours and abs(theirs - ours) < 6 * spread


def predict(dem, events, method=None):
    compiled = SinterDecoder(method).compile_decoder_for_dem(dem=dem)
    return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=pack(events))


@pytest.mark.parametrize("error_type", "ZX")
@pytest.mark.parametrize(
    "code",
    [
        CODE,
        hf.HgpCode.from_checks(CODE.hz, CODE.hx),
        hf.HgpCode(repetition(7), repetition(5)),
        hf.HgpCode(ring(6)),
        hf.HgpCode(HAMMING),
        hf.HgpCode(degenerate_seed(), HAMMING),
    ],
    ids=["unequal", "exchanged", "surface", "toric", "hamming", "degenerate"],
)
def test_stim_shots_fail_as_often_as_ours(code, error_type):
    circuit = code_capacity_circuit(code, error_rate=0.05, error_type=error_type)
    assert circuit.num_observables == code.k
    sampler = circuit.compile_detector_sampler(seed=0)
    events, flips = sampler.sample(5000, separate_observables=True)
    # Without our tag, as in a circuit that a user wrote.
    dem = circuit.without_tags().detector_error_model()
    wrong = (predict(dem, events) != pack(flips)).any(axis=1).sum()
    ours = hf.simulate(code, error_rate=0.05, error_type=error_type, shots=5000).failures
    assert ours > 10 and abs(wrong - ours) < 4 * np.sqrt(wrong + ours)


def test_the_circuit_of_any_code_gives_back_its_errors():
    rng = np.random.default_rng(0)
    for _ in range(150):
        code = random_code(rng)
        dem = code_capacity_circuit(code, error_rate=0.01).detector_error_model()
        model = find_product(merged(faults_of(dem)), thin=has_only_data_errors(dem))
        true = sp.vstack([code.hx, code.lx]).toarray().T
        found = sp.vstack([model.product.check_matrix(), model.observables]).toarray().T
        found, checks = found[model.error_rates > 0], code.hx.shape[0]
        assert set(map(tuple, found)) <= set(map(tuple, true))
        assert set(map(tuple, found[:, :checks])) == {tuple(s) for s in true[:, :checks] if s.any()}


def test_separators_repeats_and_order_do_not_matter():
    circuit = code_capacity_circuit(CODE, error_rate=0.03)
    dem = circuit.detector_error_model()
    lines = []
    for line in str(dem).splitlines()[::-1]:
        head, first, *rest = line.split()
        is_error = head.startswith("error")
        lines += 2 * [f"error(0.0152) {first} D0 ^ D0 {' '.join(rest)}"] if is_error else [line]
    events = circuit.compile_detector_sampler(seed=1).sample(200)
    rewritten = stim.DetectorErrorModel("\n".join(lines))
    np.testing.assert_array_equal(predict(rewritten, events), predict(dem, events))
    assert predict(dem, events[:0]).shape == (0, (CODE.k + 7) // 8)


def test_a_noiseless_circuit():
    dem = code_capacity_circuit(CODE, error_rate=0).detector_error_model()
    assert not predict(dem, np.zeros((2, dem.num_detectors), dtype=bool)).any()


def measured(code, rounds, noise):
    """Rounds of data errors and noisy checks, and a perfect last round if there are several."""
    qubits, count = " ".join(map(str, range(code.n))), code.hx.shape[0]

    def products(matrix):
        return " ".join("*".join(f"X{q}" for q in row) for row in matrix.tolil().rows)

    lines = [f"RX {qubits}"]
    for turn in range(rounds):
        rate = 0 if 0 < turn == rounds - 1 else noise
        lines += [f"Z_ERROR(0.01) {qubits}", f"MPP({rate}) {products(code.hx)}"]
        for check in range(-count, 0):
            lines.append(f"DETECTOR rec[{check}]" + (f" rec[{check - count}]" if turn else ""))
    lines.append(f"MPP {products(code.lx)}")
    lines += [f"OBSERVABLE_INCLUDE({k}) rec[{k - code.k}]" for k in range(code.k)]
    return stim.Circuit("\n".join(lines))


@pytest.mark.parametrize("code", [CODE, hf.HgpCode(repetition(5))], ids=["ldpc", "surface"])
@pytest.mark.parametrize("rounds", [1, 2, 4])
def test_only_products_get_the_product_kernels(code, rounds):
    SinterDecoder("ssf").compile_decoder_for_dem(dem=measured(code, 1, 0).detector_error_model())
    circuit = measured(code, rounds, 0.01)
    with pytest.raises(ValueError, match="'ssf' needs a hypergraph product"):
        SinterDecoder("ssf").compile_decoder_for_dem(dem=circuit.detector_error_model())
    events = circuit.compile_detector_sampler(seed=0).sample(100)
    np.testing.assert_array_equal(
        predict(circuit.detector_error_model(), events),
        pack(hf.CircuitDecoder(circuit).predict_batch(events)),
    )


@pytest.mark.parametrize(
    "circuit",
    [
        measured(hf.HgpCode(repetition(2), repetition(5)), 1, 0),
        measured(hf.HgpCode(repetition(2)), 1, 0),
        stim.Circuit.generated(
            "surface_code:rotated_memory_x",
            distance=3,
            rounds=3,
            after_clifford_depolarization=0.01,
        ),
        stim.Circuit.generated(
            "repetition_code:memory", distance=2, rounds=1, before_round_data_depolarization=0.05
        ),
    ],
    ids=["thin", "distance 2", "surface", "repetition"],
)
def test_any_model_is_decoded_as_well_as_by_matching(circuit):
    import pymatching

    dem = circuit.detector_error_model(decompose_errors=True)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(
        20_000, separate_observables=True
    )
    matched = (pymatching.Matching(dem).decode_batch(events) != flips).sum()
    assert (predict(dem, events) != pack(flips)).sum() <= matched + 3 * np.sqrt(matched) + 2


SMALL = hf.peg(12, 3, 4).toarray().astype(int)


def mispredicted(circuit, predict_all, shots=300):
    """How often `predict_all` is wrong, how often CircuitDecoder is, and how often nothing is."""
    events, flips = circuit.compile_detector_sampler(seed=0).sample(
        shots, separate_observables=True
    )
    answers = predict_all(events), hf.CircuitDecoder(circuit).predict_batch(events), 0
    return [int((answer != flips).any(axis=1).sum()) for answer in answers]


def test_as_the_inner_decoder_of_quits_windows():
    from quits import ErrorModel
    from quits.decoder import sliding_window_circuit_mem
    from quits.qldpc_code import HgpCode

    code = HgpCode(SMALL, SMALL)
    circuit = code.build_circuit("zxcoloration", ErrorModel(*[5e-4] * 4), num_rounds=4)
    windows, whole, nothing = mispredicted(
        circuit,
        lambda events: sliding_window_circuit_mem(
            events,
            circuit,
            code.hz,
            code.lz,
            3,
            1,
            hf.FaultDecoder,
            hf.FaultDecoder,
            {},
            {},
            "error_rate",
            "error_rate",
            "decode",
            "decode",
        ),
    )
    assert windows <= 2 * whole + 5 < nothing / 5


@pytest.mark.parametrize("windows", [False, True])
def test_as_the_inner_decoder_of_qldpcs_sinter_decoders(windows):
    qldpc = pytest.importorskip("qldpc")
    circuits, codes = qldpc.circuits, qldpc.codes

    circuit = circuits.get_memory_experiment(
        codes.HGPCode(SMALL), num_rounds=4, noise_model=circuits.DepolarizingNoiseModel(5e-4)
    )
    outer = qldpc.decoders.SinterDecoder(decoder=hf.CircuitDecoder)
    if windows:
        outer = qldpc.decoders.SlidingWindowDecoder(3, 1, decoder=hf.FaultDecoder)
    compiled = outer.compile_decoder_for_dem(circuit.detector_error_model())

    def predict_all(events):
        packed = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=pack(events))
        return np.unpackbits(packed, axis=1, count=circuit.num_observables, bitorder="little")

    theirs, whole, nothing = mispredicted(circuit, predict_all, 150)
    assert theirs <= 2 * whole + 5 < nothing / 3


def test_observables_in_both_bases():
    qldpc = pytest.importorskip("qldpc")
    circuits, codes = qldpc.circuits, qldpc.codes

    circuit = circuits.get_memory_experiment(
        codes.HGPCode(repetition(3)), None, 3, noise_model=circuits.DepolarizingNoiseModel(0.004)
    )
    apart = hf.CircuitDecoder(circuit, both_bases=False)
    one, both, nothing = mispredicted(circuit, apart.predict_batch, 10_000)
    assert circuit.num_observables == 2 and 0 < both < 0.95 * one < nothing / 3


def test_sinter_collects_a_noisy_circuit_in_its_workers():
    circuit = hf.memory_circuit(hf.HgpCode(SMALL), rounds=2, error_rate=0.004)
    [stats] = sinter.collect(
        num_workers=1,
        tasks=[sinter.Task(circuit=circuit, decoder="hgp_fast")],
        custom_decoders=decoders(),
        max_shots=2000,
    )
    ours = hf.simulate(circuit, shots=2000).failures
    assert stats.shots == 2000 and abs(stats.errors - ours) < 5 * np.sqrt(stats.errors + ours)


def test_sinters_command_line(tmp_path):
    code_capacity_circuit(CODE, error_rate=0.02).to_file(tmp_path / "code.stim")
    run_python(
        Path(sys.executable).with_name("sinter"),
        "collect",
        "--circuits",
        tmp_path / "code.stim",
        "--decoders",
        "hgp_fast",
        "hgp_fast_ssf",
        "--max_shots",
        3000,
        "--processes",
        2,
        "--custom_decoders_module_function",
        "hgp_fast.sinter:decoders",
        "--save_resume_filepath",
        tmp_path / "out.csv",
        check=True,
    )
    rows = {row.decoder: row for row in sinter.read_stats_from_csv_files(tmp_path / "out.csv")}
    assert rows["hgp_fast"].shots == 3000
    assert 5 * rows["hgp_fast"].errors < rows["hgp_fast_ssf"].errors
