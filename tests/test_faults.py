"""FaultDecoder against brute force, on awkward matrices. CI runs these under the sanitizers too."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import HAMMING, pack, random_seed, ring, syndromes_of
from oracles import all_words

import hgp_fast as hf
from hgp_fast import _kernels

METHODS = ["bp", "repair", "retry", "bp+repair", "bp+retry", "repair+retry", "bp+repair+retry"]
METHODS += ["bp+review", "default"]
BUILDS = [name for name in _kernels.available_instruction_sets() if name != "avx512"]


def awkward_matrix(rng, rows, columns):
    """With empty, duplicate and full columns, and empty and dependent rows."""
    matrix = random_seed(rng, rows, columns, rng.uniform(0.1, 0.5))
    matrix[:, rng.integers(columns)] = 1
    matrix[:, rng.integers(columns)] = 0
    matrix[:, rng.integers(columns)] = matrix[:, rng.integers(columns)]
    matrix[rng.integers(rows)] = matrix[rng.integers(rows)] ^ matrix[rng.integers(rows)]
    return matrix


def sparse_problem(seed, rows, columns, shots, mean_rate):
    rng = np.random.default_rng(seed)
    ones = rng.integers(rows, size=3 * columns), np.arange(3 * columns) // 3
    matrix = sp.csr_matrix(
        sp.csr_matrix((np.ones(3 * columns), ones), (rows, columns)) > 0, dtype="u1"
    )
    rates = rng.uniform(0, 2 * mean_rate, columns)
    errors = (rng.random((shots, columns)) < rates).astype(np.uint8)
    return matrix, rates, errors, syndromes_of(matrix, errors)


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("method", METHODS)
def test_a_syndrome_converges_exactly_if_it_can(method, build, use_instruction_set):
    use_instruction_set(build)
    rng = np.random.default_rng(list(method.encode()))
    for _ in range(40):
        rows, columns = rng.integers(1, 8), rng.integers(1, 12)
        matrix, syndromes = awkward_matrix(rng, rows, columns), all_words(rows)
        rates = rng.choice([0, 1e-12, 1e-4, 0.05, 0.5], columns)
        decoder = hf.FaultDecoder(matrix, method, error_rate=rates)
        corrections, converged = decoder.decode_batch(syndromes, return_converged=True)
        np.testing.assert_array_equal(
            converged, (syndromes_of(matrix, corrections) == syndromes).all(axis=1)
        )
        if method != "bp":
            span = set(map(bytes, syndromes_of(matrix, all_words(columns))))
            assert converged.tolist() == [bytes(each) in span for each in syndromes.astype("u1")]


def test_small_models_get_a_likeliest_error():
    rng = np.random.default_rng(0)
    best = total = 0
    for _ in range(60):
        matrix, words = awkward_matrix(rng, rng.integers(4, 10), 14), all_words(14)
        rates = 10 ** rng.uniform(-3, -0.7, 14)
        costs, every = np.log(1 / rates - 1), syndromes_of(matrix, words)
        syndromes = syndromes_of(matrix, random_seed(rng, 10, 14, 0.2))
        corrections = hf.FaultDecoder(matrix, error_rate=rates).decode_batch(syndromes)
        for syndrome, correction in zip(syndromes, corrections, strict=True):
            least = (words[(every == syndrome).all(axis=1)] @ costs).min()
            best += correction @ costs <= least + 0.1
            total += 1
    # A shot that BP settles is not looked at again, so a few are not the best.
    assert best > 0.93 * total


@pytest.mark.parametrize("method", ["repair", "bp+repair", "default"])
def test_erasures_are_solved_within_the_erasure(method):
    matrix = sparse_problem(1, 150, 300, 0, 0)[0]
    rng = np.random.default_rng(1)
    erased = rng.random((50, 300)) < 0.45
    syndromes = syndromes_of(matrix, (erased & (rng.random((50, 300)) < 0.5)).astype(np.uint8))
    decoder = hf.FaultDecoder(matrix, method, error_rate=0.01)
    corrections = decoder.decode_batch(syndromes, error_rate=0.5 * erased)
    np.testing.assert_array_equal(syndromes_of(matrix, corrections), syndromes)
    assert not corrections[~erased].any()


def test_every_route_gives_the_same_bits(use_instruction_set):
    matrix, rates, _, syndromes = sparse_problem(2, 130, 330, 300, 0.045)
    decoder = hf.FaultDecoder(matrix, error_rate=rates)
    expected = decoder.decode_batch(syndromes)
    assert any(decoder.decode_detailed(s).counts["retry"]["improvements"] for s in syndromes)
    order = np.random.default_rng(0).permutation(300)
    other = hf.FaultDecoder(matrix, error_rate=0.3)
    with ThreadPoolExecutor(3) as pool:
        answers = [
            list(pool.map(decoder.decode, syndromes)),
            decoder.decode_batch(syndromes[order])[np.argsort(order)],
            decoder.decode_batch(pack(syndromes), bit_packed_shots=True, threads=3),
            pickle.loads(pickle.dumps(decoder)).decode_batch(syndromes),
            other.decode_batch(syndromes, error_rate=rates),
            other.decode_batch(syndromes, error_rate=np.tile(rates, (300, 1))),
        ]
    for name in BUILDS:
        use_instruction_set(name)
        rebuilt = hf.FaultDecoder(matrix, error_rate=rates)
        assert type(rebuilt._pool.take()).__module__.endswith(name)
        answers.append(rebuilt.decode_batch(syndromes))
    for answer in answers:
        np.testing.assert_array_equal(answer, expected)


@pytest.mark.parametrize("rows", [63, 64, 65, 256, 257, 700])
def test_regions_of_any_size_on_random_syndromes(rows):
    matrix, rates, _, _ = sparse_problem(rows, rows, 2 * rows + 1, 0, 0.02)
    syndromes = syndromes_of(matrix, random_seed(np.random.default_rng(0), 3, 2 * rows + 1, 0.5))
    corrections = hf.FaultDecoder(matrix, error_rate=rates).decode_batch(syndromes)
    np.testing.assert_array_equal(syndromes_of(matrix, corrections), syndromes)


def test_a_cluster_with_no_solution_leaves_the_others_solved():
    decoder = hf.FaultDecoder(sp.block_diag([ring(300), HAMMING]), error_rate=0.01)
    syndrome = np.zeros(303, dtype=np.uint8)
    syndrome[[7, 300]] = 1
    result = decoder.decode_detailed(syndrome)
    assert not result.converged and result.correction[300:].tolist() == [1, 0, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0), (1, 1)])
def test_empty_matrices(shape):
    decoder = hf.FaultDecoder(np.zeros(shape), error_rate=0.1)
    syndromes = np.array([np.zeros(shape[0]), np.ones(shape[0])])
    corrections, converged = decoder.decode_batch(syndromes, return_converged=True, error_rate=0.2)
    assert not corrections.any() and converged.tolist() == [True, not shape[0]]
    assert decoder.decode_batch(syndromes[:0]).shape == (0, shape[1])


@pytest.mark.parametrize("scaling", [0.5, 0.625, 0.75, 0.875, 1])
def test_bp_is_exact_on_a_tree_at_every_scaling(scaling):
    decoder = hf.FaultDecoder(
        ring(9)[:-1], "bp", error_rate=[1e-9, *[0.01] * 8], bp_scaling=scaling
    )
    errors = np.eye(9, dtype=np.uint8)[2:8]
    np.testing.assert_array_equal(decoder.decode_batch(syndromes_of(ring(9)[:-1], errors)), errors)


def test_options_bound_the_work():
    matrix, rates, _, syndromes = sparse_problem(2, 130, 330, 30, 0.06)
    decoder = hf.FaultDecoder(matrix, error_rate=rates, bp_rounds=2, retry_attempts=1)
    counts = [decoder.decode_detailed(syndrome).counts for syndrome in syndromes]
    assert max(each["bp"]["rounds"] for each in counts) == 2
    assert any(each["retry"]["patches"] for each in counts)
    assert all(each["retry"]["patches"] <= each["repair"]["regions"] for each in counts)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"error_rate": None}, "needs error_rate"),
        ({"error_rate": 0.6}, "between 0 and 0.5"),
        ({"error_rate": [0.1] * 6}, "7"),
        ({"method": "bp+ssf"}, "'ssf' needs a hypergraph product"),
        ({"method": "repair+bp"}, "in that order"),
        ({"method": "repair", "bp_rounds": 3}, "not an option of repair"),
        ({"check_matrix": 2 * HAMMING}, "0 and 1"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hf.FaultDecoder(**{"check_matrix": HAMMING, "error_rate": 0.1, **settings})


@pytest.mark.parametrize("syndrome", [[0, 1], [0, 1, 0, 0], [0, 2, 0]])
def test_bad_syndromes_are_refused(syndrome):
    decoder = hf.FaultDecoder(HAMMING, error_rate=0.1)
    for call in (lambda: decoder.decode(syndrome), lambda: decoder.decode_batch([syndrome])):
        with pytest.raises(ValueError, match="syndrome"):
            call()


def test_a_matrix_too_large_for_the_cache_gives_the_same_bits_in_any_lane():
    matrix, rates, errors, syndromes = sparse_problem(3, 40_000, 110_000, 45, 0.01)
    decoder = hf.FaultDecoder(matrix, error_rate=rates)
    corrections = decoder.decode_batch(syndromes)
    assert (corrections == errors).all(axis=1).mean() > 0.8
    np.testing.assert_array_equal(decoder.decode_batch(syndromes[::-1])[::-1], corrections)
    np.testing.assert_array_equal(decoder.decode(syndromes[40]), corrections[40])


@pytest.mark.parametrize("instruction_set", BUILDS)
def test_rows_of_any_degree_decode_alike_alone_and_in_a_batch(instruction_set, use_instruction_set):
    use_instruction_set(instruction_set)
    rng = np.random.default_rng(7)
    degrees = rng.permutation([*range(36), 47, 48, 49, 63, 64, 65, 130])
    checks = np.zeros((len(degrees), 400), dtype=np.uint8)  # The last columns stay empty.
    for row, degree in zip(checks, degrees, strict=True):
        row[rng.choice(390, degree, replace=False)] = 1
    syndromes = (rng.random((64, 400)) < 0.01) @ checks.T % 2
    for method in ("bp", "bp+repair"):
        decoder = hf.FaultDecoder(checks, method, error_rate=rng.uniform(1e-4, 0.1, 400))
        alone = [decoder.decode(each) for each in syndromes]
        assert np.any(alone) and (decoder.decode_batch(syndromes) == alone).all()
