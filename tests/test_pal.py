from itertools import combinations

import numpy as np
import pytest
from helpers import HAMMING, random_seed, sample
from oracles import all_words

import hgp_fast as hf
from hgp_fast._decoders.product.stages import pal
from hgp_fast._sampling.stopping import covering_lines

CODE = hf.bundled_code("peg34_900")


class LookUp:
    """The lightest word with the syndrome; where there is none, a useless one."""

    def __init__(self, checks, error_rate=None):
        self.words = sorted(all_words(checks.shape[1]), key=sum)
        self.syndromes = [tuple(checks @ word % 2) for word in self.words]

    def decode(self, syndrome):
        known = tuple(syndrome) in self.syndromes
        return self.words[self.syndromes.index(tuple(syndrome)) if known else -1]


def pal_on_the_whole_matrix(code, syndrome, iterations):
    """The paper's pseudocode, with scores taken from Hx itself."""
    hx, h1, h2 = code.hx.toarray().astype(int), code.h1.toarray(), code.h2.toarray()
    (m1, n1), (m2, n2) = h1.shape, h2.shape
    lines = [(np.arange(n2) + i * n2, n1 * n2 + i * m2 + np.arange(m2), h2.T) for i in range(m1)]
    lines += [(np.arange(m1) * n2 + j, np.arange(n1) * n2 + j, h1) for j in range(n2)]
    correction = np.zeros(code.n, dtype=int)
    for _ in range(iterations):
        best, best_score = 0, 0
        for checks, qubits, seed in lines:
            flip = np.zeros(code.n, dtype=int)
            flip[qubits] = LookUp(seed).decode(syndrome[checks])
            score = (syndrome.sum() - (syndrome ^ hx @ flip % 2).sum()) / max(flip.sum(), 1)
            if score > best_score:
                best, best_score = flip, score
        correction ^= best
        syndrome = syndrome ^ hx @ (best + 0 * correction) % 2
    return correction


@pytest.mark.parametrize("iterations", [1, 6])
def test_pal_follows_the_paper(iterations):
    code = hf.HgpCode(HAMMING, HAMMING[:, :5])
    decoder = hf.Decoder(code, "pal", pal_line_decoder=LookUp, pal_iterations=iterations)
    for syndrome in sample(code, 0.1, 10, 0)[1].astype(int):
        expected = pal_on_the_whole_matrix(code, syndrome, iterations)
        np.testing.assert_array_equal(decoder.decode(syndrome), expected)


def test_pal_gets_the_residual_of_ssf():
    ssf, alone, both = (hf.Decoder(CODE, method) for method in ("ssf", "pal", "ssf+pal"))
    halts = 0
    for syndrome in sample(CODE, 0.025, 40, 1)[1]:
        first = ssf.decode_detailed(syndrome)
        halts += not first.converged
        expected = first.correction ^ alone.decode(first.residual)
        np.testing.assert_array_equal(both.decode(syndrome), expected)
    assert halts > 5


@pytest.mark.parametrize("error_type", "ZX")
def test_each_direction_gets_its_code_and_prior(error_type):
    seen = {}

    def make(checks, error_rate):
        seen[checks.shape] = error_rate
        return pal.bp_osd(checks, error_rate, method="osd_cs", order=1000)

    hf.Decoder(CODE, "pal", error_type=error_type, pal_line_decoder=make, pal_priors=(0.1, 0.2))
    assert seen == {(18, 24): 0.1, (24, 18): 0.2}


def test_line_results_are_cached_within_a_bound(monkeypatch):
    monkeypatch.setattr(pal, "CACHED_LINES", 2)
    seed, asked = hf.HgpCode(HAMMING).h1, []

    class Counting(LookUp):
        def decode(self, syndrome):
            asked.append(syndrome.tobytes())
            return super().decode(syndrome)

    solve = pal.line_solver(seed, Counting(seed))
    a, b, c = b"\1\0\0", b"\0\1\0", b"\0\0\1"
    for line in (a, a, b, c, a):
        solve(line)
    assert asked == [a, b, c, a]


@pytest.mark.parametrize("answer, message", [([0, 1], "must return shape"), ("no", "must hold")])
def test_a_faulty_line_decoder_raises(answer, message):
    class Faulty:
        def decode(self, syndrome):
            return answer

    decoder = hf.Decoder(CODE, "pal", pal_line_decoder=lambda checks, rate: Faulty())
    with pytest.raises((ValueError, TypeError), match=message):
        decoder.decode_batch(sample(CODE, 0.02, 4, 2)[1], threads=2)


def test_the_osd_setting_matters():
    def failures(**options):
        return hf.simulate(CODE, "ssf+pal", error_rate=0.015, shots=8000, **options).failures

    assert 2 * failures(pal_osd_method="osd_e") < failures(pal_osd_order=0)


@pytest.mark.parametrize(
    "options",
    [
        {"pal_priors": (0.1,)},
        {"pal_priors": (0, 0.1)},
        {"pal_priors": (np.nan, 0.1)},
        {"pal_osd_order": -1},
        {"pal_osd_method": "osd_e", "pal_osd_order": 40},
        {"pal_line_decoder": "bposd"},
    ],
)
def test_bad_options(options):
    with pytest.raises((ValueError, TypeError), match=r"pal_\w+ must be"):
        hf.Decoder(CODE, "pal", **options)


@pytest.mark.parametrize("error_type", "ZX")
def test_calibration_agrees_with_a_direct_count(error_type):
    q_v, _ = hf.calibrate_pal(CODE, error_rate=0.015, error_type=error_type, shots=6000)
    errors, syndromes = sample(CODE, 0.015, 6000, 3, error_type)
    left = errors ^ hf.Decoder(CODE, "ssf", error_type=error_type).decode_batch(syndromes)
    sector = left[:, : 24 * 24].reshape(-1, 24, 24)
    lines = sector.sum(axis=1 if error_type == "Z" else 2)
    on_one_line = (lines.max(axis=1) == left.sum(axis=1)) & left.any(axis=1)
    assert q_v == pytest.approx(lines[on_one_line].max(axis=1).mean() / 24, rel=0.1)


def test_covering_lines_are_the_fewest():
    rng = np.random.default_rng(4)
    for _ in range(80):
        grid = random_seed(rng, 4, 5, rng.uniform(0, 0.5))
        rows, columns = covering_lines(grid)
        assert not np.delete(np.delete(grid, rows, 0), columns, 1).any()
        fewest = min(
            size + np.delete(grid, list(chosen), 0).any(axis=0).sum()
            for size in range(5)
            for chosen in combinations(range(4), size)
        )
        assert len(rows) + len(columns) == fewest


def test_priors_of_one_half_decode_as_any_others():
    code = hf.bundled_code("peg34_900")
    usual, halves = (
        hf.simulate(code, "ssf+pal", error_rate=0.02, shots=1500, workers=1, pal_priors=priors)
        for priors in ((0.05, 0.05), (0.5, 0.5))
    )
    assert halves.failures == usual.failures > 50
