import numpy as np
import pytest
from helpers import failures, random_seed, repetition, ring, sample, syndromes_of
from oracles import all_words

import hgp_fast as hf


def one_line(seed, side):
    """A product whose Hx is `seed` alone: one column line, or one row line."""
    if side == 0:
        return hf.HgpCode(seed, np.zeros((0, 1)))
    return hf.HgpCode(np.zeros((1, 0)), seed.T)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_line_gets_its_lightest_solution(side, weighted):
    rng = np.random.default_rng(0)
    unsolvable = 0
    for _ in range(60):
        checks, bits = rng.integers(1, 14), rng.integers(1, 13)
        seed = random_seed(rng, checks, bits, rng.uniform(0.2, 0.6))
        rates = rng.choice([0.5, 0.2, 0.05, 0.01], bits) if weighted else np.full(bits, 0.1)
        costs = np.log(1 / rates - 1)
        decoder = hf.Decoder(one_line(seed, side), "repair", error_rate=rates)
        words = all_words(bits)
        syndromes = words @ seed.T % 2
        for syndrome in [
            *syndromes[rng.integers(len(words), size=6)],
            rng.integers(2, size=checks),
        ]:
            result = decoder.decode_detailed(syndrome)
            solutions = words[(syndromes == syndrome).all(axis=1)]
            assert result.converged == bool(len(solutions))
            if len(solutions):
                # Fixed point rounds each cost to 1/32 of a typical one.
                lightest = (solutions @ costs).min()
                assert result.correction @ costs <= lightest * (1.1 if weighted else 1) + 1e-9
            else:
                unsolvable += 1
                assert result.residual.sum() <= syndrome.sum()
    assert unsolvable > 10


def test_heavy_errors_on_a_line_of_48_bits():
    seed = hf.bundled_code("peg34_3600").h1
    from ldpc.mod2 import nullspace

    codewords = all_words(12) @ nullspace(seed).toarray() % 2
    errors = random_seed(np.random.default_rng(1), 100, 48, 0.25)
    corrections = hf.Decoder(one_line(seed, 0), "repair").decode_batch(syndromes_of(seed, errors))
    for error, correction in zip(errors, corrections, strict=True):
        assert correction.sum() == (codewords ^ error).sum(axis=1).min()
        assert not (seed @ (error ^ correction) % 2).any()


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("weighted", [False, True])
def test_lines_of_hundreds_of_bits(side, weighted):
    seed = hf.peg(400, 3, 4)
    rng = np.random.default_rng(2)
    rates = rng.choice([0.001, 0.15], 400, p=[0.8, 0.2]) if weighted else 0.015
    errors = (rng.random((40, 400)) < rates).astype(np.uint8)
    decoder = hf.Decoder(one_line(seed, side), "repair", error_rate=rates)
    np.testing.assert_array_equal(decoder.decode_batch(syndromes_of(seed, errors)), errors)


def test_repair_takes_back_wrong_flips_where_pal_cannot():
    code = hf.bundled_code("peg34_3600")
    ssf, pal, repair = hf.simulate(
        code, ["ssf", "ssf+pal", "ssf+repair"], error_rate=0.01, shots=40_000, workers=1
    )
    assert 20 * pal.failures < ssf.failures
    assert 5 * repair.failures < pal.failures


def test_retry_never_makes_a_correction_heavier():
    code = hf.bundled_code("peg34_1600")
    errors, syndromes = sample(code, 0.06, 1500, 3)
    first, retried = (
        hf.Decoder(code, method, error_rate=0.06).decode_batch(syndromes)
        for method in ("bp+ssf+repair", "bp+ssf+repair+retry")
    )
    np.testing.assert_array_equal(syndromes_of(code.hx, retried), syndromes)
    assert (retried.sum(axis=1) <= first.sum(axis=1)).all()
    assert failures(code, errors, retried).sum() < 0.8 * failures(code, errors, first).sum()


@pytest.mark.parametrize("error_type", "ZX")
@pytest.mark.parametrize("seed", [repetition(9), ring(10)], ids=["surface", "toric"])
def test_the_default_is_close_to_matching_on_topological_codes(seed, error_type):
    import pymatching

    code = hf.HgpCode(seed)
    errors, syndromes = sample(code, 0.07, 3000, 4, error_type)
    decoder = hf.Decoder(code, error_rate=0.07, error_type=error_type)
    corrections, converged = decoder.decode_batch(syndromes, return_converged=True)
    matched = pymatching.Matching(code.hx if error_type == "Z" else code.hz).decode_batch(syndromes)
    assert converged.all()
    assert (corrections.sum(axis=1) == matched.sum(axis=1)).mean() > 0.9
    ours, theirs = (failures(code, errors, c, error_type).sum() for c in (corrections, matched))
    assert ours < 1.25 * theirs


def test_a_cluster_of_thousands_of_checks_is_solved_within_the_erasure():
    code, rng = hf.bundled_code("peg56_6100"), np.random.default_rng(5)
    erased = rng.random((3, code.n)) < 0.38
    errors = (erased & (rng.random(erased.shape) < 0.5)).astype(np.uint8)
    decoder = hf.Decoder(code, error_rate=0.01)
    corrections = decoder.decode_batch(syndromes_of(code.hx, errors), error_rate=0.5 * erased)
    assert not corrections[~erased].any() and not failures(code, errors, corrections).any()


def test_a_large_surface_code_is_close_to_matching():
    import pymatching

    code = hf.HgpCode(repetition(101))
    errors, syndromes = sample(code, 0.08, 8, 6)
    corrections = hf.Decoder(code, error_rate=0.08).decode_batch(syndromes)
    matched = pymatching.Matching(code.hx).decode_batch(syndromes)
    assert not failures(code, errors, corrections).any()
    assert (corrections.sum(axis=1) < 1.01 * matched.sum(axis=1)).all()
