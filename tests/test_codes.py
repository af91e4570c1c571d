import math
import pickle
from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    HAMMING,
    degenerate_seed,
    outside_file,
    random_code,
    random_seed,
    repetition,
    ring,
)
from oracles import all_words, rank

import hgp_fast as hf
from hgp_fast._codes.bundled import bundled_names
from hgp_fast._codes.properties import code_distance_bounds, distance_bounds, girth

BUNDLED = {
    "peg34_900": (900, 36, 10, "97f649e0853a"),
    "peg34_1600": (1600, 64, 10, "095b1b122f37"),
    "peg34_3600": (3600, 144, 14, "1ffbdc65ab18"),
    "peg34_10000": (10000, 400, 18, "a85c97c4383f"),
    "peg56_3904": (3904, 64, 16, "bdb1f2acb9e1"),
    "peg56_6100": (6100, 100, 20, "5e697660f06a"),
    "peg56_11956": (11956, 196, 26, "fe67dc2a3c52"),
}


def test_products_of_random_seeds():
    rng = np.random.default_rng(0)
    for _ in range(80):
        code = random_code(rng, largest=6)
        h1, h2 = code.h1.toarray(), code.h2.toarray()
        (m1, n1), (m2, n2) = h1.shape, h2.shape
        hx, hz, lx, lz = (m.toarray().astype(int) for m in (code.hx, code.hz, code.lx, code.lz))
        np.testing.assert_array_equal(
            hx, np.hstack([np.kron(h1, np.eye(n2)), np.kron(np.eye(m1), h2.T)])
        )
        np.testing.assert_array_equal(
            hz, np.hstack([np.kron(np.eye(n1), h2), np.kron(h1.T, np.eye(m2))])
        )
        assert code.k == code.n - rank(hx) - rank(hz)
        np.testing.assert_array_equal(lx @ lz.T % 2, np.eye(code.k))
        assert not (hx @ lz.T % 2).any() and not (hz @ lx.T % 2).any()


def test_matrices_are_plain_csr_of_uint8():
    code = hf.HgpCode(degenerate_seed(), HAMMING)
    for matrix in (code.hx, code.hz, code.lx, code.lz, code.h1, hf.peg(12, 3, 4)):
        assert isinstance(matrix, sp.csr_matrix) and matrix.dtype == np.uint8
        assert (matrix.data == 1).all()
    assert type(code.n) is int and type(code.k) is int


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("family", ["matrix", "array"])
@pytest.mark.parametrize("dtype", [bool, np.int32, float])
def test_every_sparse_format(kind, family, dtype):
    seed = getattr(sp, f"{kind}_{family}")(HAMMING.astype(dtype))
    np.testing.assert_array_equal(hf.HgpCode(seed).h1.toarray(), HAMMING)


def test_stored_zeros_are_ignored_and_left_in_place():
    seed = sp.csr_matrix((np.array([1, 0, 1], np.uint8), [2, 1, 0], [0, 3]), shape=(1, 3))
    assert hf.HgpCode(seed).h1.toarray().tolist() == [[1, 0, 1]]
    assert (seed.data.tolist(), seed.indices.tolist()) == ([1, 0, 1], [2, 1, 0])


@pytest.mark.parametrize(
    "seed, message",
    [
        ([[1, 2]], r"only 0 and 1, got 2 at index \[0, 1\]"),
        ([[0.5, 1]], "only 0 and 1"),
        ([[np.nan, 1]], "only 0 and 1"),
        ([1, 0, 1], "2 dimensions"),
        ([[1, 0], [1]], "rectangular"),
        ("seed.txt", "bool, integers or floats"),
        (sp.coo_matrix((np.ones(256, np.uint8), ([0] * 256, [0] * 256))), "got 256"),
        (np.zeros((0, 0)), "no qubits"),
        (sp.csr_matrix((10, 5000)), "at most 4096"),
    ],
)
def test_bad_seeds(seed, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hf.HgpCode(seed)


@pytest.mark.parametrize(
    "size", [(16, 3, 4), (24, 3, 4), (48, 3, 4), (30, 4, 5), (60, 5, 6), (120, 5, 10), (30, 2, 3)]
)
def test_peg_is_biregular_with_no_four_cycle(size):
    for seed in range(4):
        h = hf.peg(*size, seed=seed).toarray().astype(int)
        assert set(h.sum(axis=0)) == {size[1]} and set(h.sum(axis=1)) == {size[2]}
        assert np.triu(h.T @ h, 1).max() == 1


def test_peg_is_biregular_at_every_tiny_size():
    for bits in range(1, 9):
        for check_degree in range(1, bits + 1):
            for bit_degree in (d for d in range(1, 5) if bits * d % check_degree == 0):
                h = hf.peg(bits, bit_degree, check_degree).toarray()
                assert set(h.sum(axis=0)) == {bit_degree} and set(h.sum(axis=1)) == {check_degree}


def test_peg_follows_its_seed():
    first, again, other = (hf.peg(24, 3, 4, seed=seed) for seed in (1, 1, 2))
    assert (first != again).nnz == 0 < (first != other).nnz


@pytest.mark.parametrize("size", [(10, 3, 4), (3, 3, 4), (0, 3, 4), (12.0, 3, 4)])
def test_bad_peg_sizes(size):
    with pytest.raises((ValueError, TypeError), match="must be"):
        hf.peg(*size)


def test_bundled_codes_never_change():
    found = {}
    for name in bundled_names():
        code = hf.bundled_code(name)
        assert girth(code.h1) >= 6
        found[name] = (code.n, code.k, *set(code_distance_bounds(code)), code._digest()[:12])
    assert found == BUNDLED


def test_a_bundled_code_follows_from_its_recipe():
    assert (hf.bundled_code("peg34_900").h1 != hf.peg(24, 3, 4, seed=131)).nnz == 0


def test_unknown_bundled_code():
    with pytest.raises(ValueError, match="expected peg34_900"):
        hf.bundled_code("../data/peg34_900")


def test_distance_against_enumeration():
    rng = np.random.default_rng(1)
    for _ in range(60):
        h = random_seed(rng, rng.integers(1, 11), rng.integers(2, 14), 0.4)
        words = all_words(h.shape[1])[1:]
        expected = min(words[~(words @ h.T % 2).any(axis=1)].sum(axis=1), default=math.inf)
        assert distance_bounds(sp.csr_matrix(h)) == (expected, expected)
        lower, upper = distance_bounds(sp.csr_matrix(h), budget=3)
        assert lower <= expected <= upper


def test_distance_is_the_same_with_no_room_for_tables(monkeypatch):
    monkeypatch.setattr("hgp_fast._codes.properties._TABLE_LIMIT", 1)
    assert code_distance_bounds(hf.bundled_code("peg34_3600")) == (14, 14)


def test_known_parameters():
    assert code_distance_bounds(hf.HgpCode(repetition(5), repetition(3))) == (3, 3)
    assert code_distance_bounds(hf.HgpCode(ring(6))) == (6, 6)
    assert [girth(sp.csr_matrix(h)) for h in (ring(6), HAMMING, repetition(4))] == [12, 4, math.inf]
    edges = np.array([np.isin(range(5), pair) for pair in combinations(range(5), 2)])
    assert girth(sp.csr_matrix(edges.astype(np.uint8))) == 6


@pytest.mark.parametrize(
    "name, expected",
    [
        ("mkmn_16_4_6.txt", (400, 16, 6)),
        ("mkmn_24_6_10.txt", (900, 36, 10)),
        ("hamming_d_3.alist", (58, 16, 3)),
        ("60_50_5_6.code", (6100, 100, 18)),
    ],
)
def test_published_parameters(name, expected):
    code = hf.HgpCode(hf.load_matrix(outside_file(name)))
    assert (code.n, code.k, *set(code_distance_bounds(code))) == expected


def test_published_check_matrices_and_logicals():
    code = hf.HgpCode(hf.load_matrix(outside_file("mkmn_16_4_6.txt")))
    hx, hz, same_hx, lx = (
        hf.load_matrix(outside_file(name))
        for name in (
            "hgp_mkmn_16_4_6_hx.alist",
            "hgp_mkmn_16_4_6_hz.alist",
            "hx_400_16_6.npz",
            "lx_400_16_6.npz",
        )
    )
    assert (code.hx != hx).nnz == (code.hz != hz).nnz == (code.hx != same_hx).nnz == 0
    assert rank(sp.vstack([hx, lx, code.lx]).toarray()) == rank(sp.vstack([hx, lx]).toarray())
    assert (hf.HgpCode.from_checks(hx, hz).h1 != code.h1).nnz == 0


def test_from_checks_on_random_products_either_way_round():
    rng = np.random.default_rng(2)
    for _ in range(40):
        code = random_code(rng)
        for hx, hz in ((code.hx, code.hz), (code.hz, code.hx)):
            found = pickle.loads(pickle.dumps(hf.HgpCode.from_checks(hx, hz)))
            assert (found.hx != hx).nnz == (found.hz != hz).nnz == 0
            lx, lz = found.lx.toarray().astype(int), found.lz.toarray().astype(int)
            np.testing.assert_array_equal(lx @ lz.T % 2, np.eye(code.k))
            assert not (hx @ lz.T % 2).any() and not (hz @ lx.T % 2).any()
            assert (hf.Decoder.from_check_matrix(hx, "ssf")._checks != hx).nnz == 0


def test_from_checks_refuses_near_misses():
    code, other = (hf.HgpCode(hf.peg(12, 3, 4, seed=seed)) for seed in (0, 1))
    with pytest.raises(ValueError, match="not the checks of one hypergraph product"):
        hf.HgpCode.from_checks(code.hx, other.hz)
    with pytest.raises(ValueError, match="one column for each qubit"):
        hf.HgpCode.from_checks(code.hx, code.hz[:, :-1])
    damaged = code.hx.toarray()
    damaged[50] = np.roll(damaged[50], 1)
    with pytest.raises(ValueError, match="general decoder"):
        hf.Decoder.from_check_matrix(damaged, "ssf")


@pytest.mark.parametrize("row", [0, 7, 19])
def test_a_toric_codes_dropped_row_is_restored_or_named(row):
    code = hf.HgpCode(ring(4), ring(5))
    hx, hz = (np.delete(each.toarray(), row, axis=0) for each in (code.hx, code.hz))
    with pytest.warns(UserWarning, match="restored a dropped redundant check"):
        restored = hf.HgpCode.from_checks(hx, hz)
    assert (restored.hx != code.hx).nnz == (restored.hz != code.hz).nnz == 0
    with pytest.raises(ValueError, match="redundant row was dropped"):
        hf.Decoder.from_check_matrix(hx, "ssf")
