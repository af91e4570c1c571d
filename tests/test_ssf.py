from fractions import Fraction
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from helpers import (
    HAMMING,
    checks_of,
    degenerate_seed,
    outside_file,
    random_code,
    random_seed,
    repetition,
    ring,
    sample,
)
from oracles import SmallSets, as_integer, best_flips_of_view

import hgp_fast as hf
from hgp_fast import _kernels

PAPER_VARIANTS = ["ssf_0", "ssf_1", "ssf_2", "ssf_3"]
SEEDS = {
    "regular": lambda: (hf.peg(12, 3, 4), None),
    "irregular": lambda: (HAMMING, None),
    "unequal": lambda: (hf.peg(8, 3, 4), repetition(5)),
    "degenerate": lambda: (degenerate_seed(), HAMMING.T),
    "toric": lambda: (ring(5), None),
    "five_six": lambda: (hf.peg(12, 5, 6), hf.peg(6, 1, 6)),
    "wide": lambda: (repetition(3), hf.peg(92, 3, 4)),
    "tall": lambda: (hf.peg(92, 3, 4), repetition(3)),
}


@cache
def problem(name, error_type):
    code = hf.HgpCode(*SEEDS[name]())
    return code, small_sets(code, error_type)


def small_sets(code, error_type):
    return SmallSets(*((code.hx, code.hz) if error_type == "Z" else (code.hz, code.hx)))


def traced(code, method, error_type):
    """A function from a syndrome to its flips and correction."""
    decoder = hf.Decoder(code, method, error_type=error_type)
    flips = decoder._first_stage().record_flips()

    def decode(syndrome):
        flips.clear()
        correction = decoder.decode(syndrome)
        return [tuple(sorted(flip)) for flip in flips], correction

    return decode


def replay(sets, syndrome, flips, correction):
    left, flipped = as_integer(syndrome), 0
    for flip in flips:
        assert sets.score(flip, left) == sets.top_score(left) > 0
        left ^= sets.syndromes[flip]
        flipped ^= sum(1 << qubit for qubit in flip)
    assert sets.top_score(left) <= 0
    assert flipped == as_integer(correction)


def varied_syndromes(code, error_type, shots, seed):
    """From light errors to heavy ones, and one syndrome that is only noise."""
    rates = np.linspace(0.02, 0.15, shots)[:, None]
    syndromes = sample(code, rates, shots, seed, error_type)[1]
    syndromes[-1] = np.random.default_rng(seed).random(syndromes.shape[1]) < 0.45
    return syndromes


@pytest.mark.parametrize("method", ["ssf", *PAPER_VARIANTS])
@pytest.mark.parametrize("error_type", "ZX")
@pytest.mark.parametrize("name", SEEDS)
def test_every_flip_has_the_top_score(name, error_type, method):
    code, sets = problem(name, error_type)
    decode = traced(code, method, error_type)
    for syndrome in varied_syndromes(code, error_type, 12 if method == "ssf" else 3, seed=1):
        replay(sets, syndrome, *decode(syndrome))


@pytest.mark.parametrize("error_type", "ZX")
def test_tuned_kernel_on_random_seeds(error_type):
    rng = np.random.default_rng(2)
    for trial in range(60):
        code = random_code(rng, largest=6)
        sets, decode = small_sets(code, error_type), traced(code, "ssf", error_type)
        for syndrome in varied_syndromes(code, error_type, 8, trial):
            replay(sets, syndrome, *decode(syndrome))


@pytest.mark.parametrize("height, width", [(5, 10), (10, 5), (8, 8), (2, 13)])
def test_tuned_kernel_on_one_large_view(height, width):
    code = hf.HgpCode(np.ones((height, 1)), np.ones((1, width)))
    sets, decode = small_sets(code, "Z"), traced(code, "ssf", "Z")
    rng = np.random.default_rng(3)
    for syndrome in sample(code, 0.3, 12, 3)[1]:
        syndrome ^= random_seed(rng, 1, height * width, 0.12)[0]
        replay(sets, syndrome, *decode(syndrome))


@pytest.mark.parametrize("error_type", "ZX")
@pytest.mark.parametrize("name", SEEDS)
def test_paper_variants_agree(name, error_type):
    code, _ = problem(name, error_type)
    syndromes = varied_syndromes(code, error_type, 60, seed=4)
    first, *others = (
        hf.Decoder(code, method, error_type=error_type).decode_batch(syndromes)
        for method in PAPER_VARIANTS
    )
    for other in others:
        np.testing.assert_array_equal(other, first)


@pytest.mark.parametrize("shape", [(4, 3), (3, 4)])
def test_waterfall_on_every_view_that_it_accepts(shape):
    kernels = _kernels.active
    supports = [cells for weight in range(4) for cells in combinations(range(12), weight)]
    assert len(supports) == 299
    for cells in supports:
        view = np.isin(np.arange(12), cells).astype(int).reshape(shape)
        packed = kernels.pack_view(view.tolist())
        [(gain, size, mask)] = kernels.score_views("waterfall", packed)
        assert [(gain, size, mask)] == kernels.score_views("gray", packed)
        top, best = best_flips_of_view(view)
        if top <= 0:
            assert (gain, mask) == (0, 0)
        else:
            bits = tuple(mask >> at & 1 for at in range(7))
            assert Fraction(gain, size) == top
            assert (bits[: shape[0]], bits[shape[0] :]) in best


def test_counters_follow_their_definitions():
    code, _ = problem("regular", "Z")
    syndrome = code.hx[:, 17].toarray().ravel()
    counts = {
        method: hf.Decoder(code, method).decode_detailed(syndrome).counts[method]
        for method in PAPER_VARIANTS
    }
    view_weights = ((code.hz.astype(int) @ code.hx.T).toarray() > 0) @ syndrome.astype(int)
    near = np.count_nonzero(view_weights)
    everything = {"scorer_calls": code.hz.shape[0] + near, "waterfall_calls": 0, "rounds": 1}
    assert counts["ssf_0"] == counts["ssf_1"] == everything
    assert counts["ssf_2"] == {"scorer_calls": near, "waterfall_calls": 0, "rounds": 1}
    assert counts["ssf_3"] == {"scorer_calls": 0, "waterfall_calls": near, "rounds": 1}


@pytest.mark.parametrize("method", ["ssf", "ssf_3"])
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("degrees", [(24, 3, 4), (60, 5, 6)])
def test_line_lemma(degrees, side, method):
    """On a syndrome within one line, SSF flips single qubits of that line and no others."""
    code = hf.HgpCode(hf.peg(*degrees))
    product, decode = code._product("Z"), traced(code, method, "Z")
    rng = np.random.default_rng(5)
    flipped = 0
    for density in np.linspace(0.05, 0.9, 40):
        grid = np.zeros(product.grid_shape, dtype=np.uint8)
        lines = grid if side else grid.T
        lane = rng.integers(len(lines))
        lines[lane] = rng.random(lines.shape[1]) < density
        flips, _ = decode(grid.ravel())
        assert set(flips) <= {(qubit,) for qubit in product.qubits_on_line(side, lane)}
        flipped += len(flips)
    assert flipped > 40


@pytest.mark.parametrize(
    "name, low, high", [("mkmn_24_6_10.txt", 0.075, 0.115), ("60_50_5_6.code", 0.018, 0.032)]
)
def test_halt_rates_match_an_independent_decoder(name, low, high):
    code = hf.HgpCode(hf.load_matrix(outside_file(name)))
    stats = hf.simulate(code, "ssf", error_rate=0.01, shots=50_000)
    assert low <= stats.halts / stats.shots <= high


def test_a_halt_returns_the_partial_correction():
    code, _ = problem("regular", "Z")
    decoder = hf.Decoder(code, "ssf")
    results = [(s, decoder.decode_detailed(s)) for s in sample(code, 0.08, 30, 6)[1]]
    syndrome, result = next(pair for pair in results if not pair[1].converged)
    assert 0 < result.residual.sum() < syndrome.sum()
    np.testing.assert_array_equal(
        (checks_of(code, "Z") @ result.correction + result.residual) % 2, syndrome
    )
