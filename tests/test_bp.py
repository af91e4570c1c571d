import numpy as np
import pytest
from helpers import (
    HAMMING,
    checks_of,
    degenerate_seed,
    failures,
    repetition,
    ring,
    sample,
    syndromes_of,
)
from oracles import flooding_min_sum, rank

import hgp_fast as hf

CODE = hf.bundled_code("peg34_900")


@pytest.mark.parametrize("error_type", "ZX")
@pytest.mark.parametrize(
    "seeds", [(hf.peg(12, 3, 4),), (HAMMING, repetition(70)), (degenerate_seed(), ring(4))]
)
@pytest.mark.parametrize("scaling, rounds", [(0.75, 1), (0.75, 2), (0.5, 4)])
def test_flooding_is_textbook_min_sum(seeds, error_type, scaling, rounds):
    code = hf.HgpCode(*seeds)
    checks = checks_of(code, error_type).toarray()
    decoder = hf.Decoder(
        code,
        "bp",
        error_rate=0.05,
        error_type=error_type,
        bp_schedule="flooding",
        bp_rounds=rounds,
        bp_scaling=scaling,
    )
    for syndrome in sample(code, 0.06, 3, 0, error_type)[1]:
        beliefs = flooding_min_sum(
            checks, syndrome, 16, rounds, lambda size: size - int(size * (1 - scaling)), 63
        )
        result = decoder.decode_detailed(syndrome)
        np.testing.assert_array_equal(result.correction, beliefs < 0)
        assert result.counts["bp"]["half_rounds"] == 2 * rounds


def test_layered_bp_converges_about_as_often_as_ldpc():
    from ldpc import BpDecoder

    errors, syndromes = sample(CODE, 0.03, 500, 1)
    peer = BpDecoder(
        CODE.hx,
        error_rate=0.03,
        bp_method="ms",
        ms_scaling_factor=0.75,
        max_iter=50,
        schedule="serial",
    )
    theirs = failures(CODE, errors, np.array([peer.decode(s) for s in syndromes])).sum()
    patient = hf.Decoder(CODE, "bp", error_rate=0.03, bp_patience=100)
    ours = failures(CODE, errors, patient.decode_batch(syndromes))
    assert 10 < ours.sum() <= 1.3 * theirs


def test_erasures_are_decoded_as_well_as_they_can_be():
    rng = np.random.default_rng(2)
    erased = rng.random((150, CODE.n)) < 0.36
    errors = (erased & (rng.random(erased.shape) < 0.5)).astype(np.uint8)
    syndromes = syndromes_of(CODE.hx, errors)
    decoder = hf.Decoder(CODE, error_rate=0.1)
    corrections = decoder.decode_batch(syndromes, error_rate=erased / 2)
    assert not (corrections & ~erased).any()
    np.testing.assert_array_equal(syndromes_of(CODE.hx, corrections), syndromes)
    hx, with_logicals = CODE.hx.toarray(), np.vstack([CODE.hx.toarray(), CODE.lx.toarray()])
    for mask in erased[failures(CODE, errors, corrections)]:
        assert rank(with_logicals[:, mask]) > rank(hx[:, mask])  # a logical fits in the erasure
    assert failures(CODE, errors, decoder.decode_batch(syndromes)).mean() > 0.9


def test_bp_never_flips_a_qubit_that_is_known_good():
    rates = np.where(np.arange(CODE.n) % 3, 0.05, 0)
    syndromes = sample(CODE, 0.05, 50, 3)[1]
    for schedule in ("layered", "flooding"):
        decoder = hf.Decoder(CODE, "bp", error_rate=rates, bp_schedule=schedule)
        corrections = decoder.decode_batch(syndromes)
        assert corrections.any() and not corrections[:, ::3].any()


def test_unequal_priors_help():
    rates = np.random.default_rng(4).choice([0.003, 0.2], CODE.n, p=[0.7, 0.3])
    errors, syndromes = sample(CODE, rates, 400, 5)
    informed, blind = (
        failures(CODE, errors, hf.Decoder(CODE, error_rate=rate).decode_batch(syndromes)).sum()
        for rate in (rates, rates.mean())
    )
    assert 5 * informed < blind


def test_an_override_equals_a_rebuild_and_leaves_no_trace():
    rates = np.random.default_rng(6).uniform(0, 0.15, (8, CODE.n))
    rates[3] = 0.07
    syndromes = sample(CODE, rates, 8, 7)[1]
    decoder = hf.Decoder(CODE, error_rate=rates[0])
    before = decoder.decode_batch(syndromes)
    expected = [
        hf.Decoder(CODE, error_rate=r).decode(s) for r, s in zip(rates, syndromes, strict=True)
    ]
    np.testing.assert_array_equal(
        decoder.decode_batch(syndromes, error_rate=rates, threads=2), expected
    )
    np.testing.assert_array_equal(decoder.decode(syndromes[5], error_rate=rates[5]), expected[5])
    np.testing.assert_array_equal(
        decoder.decode_batch(syndromes, error_rate=rates[:, :1])[3], expected[3]
    )
    np.testing.assert_array_equal(decoder.decode_batch(syndromes), before)
    assert (before != expected).any()


@pytest.mark.parametrize("rate", [0, -0.0, 5e-324, 1e-12, 0.5])
def test_extreme_rates(rate):
    errors, syndromes = sample(CODE, 0.01, 20, 8)
    for rates in (rate, np.where(errors.any(axis=0), 0.05, min(rate, 0.05))):
        corrections = hf.Decoder(CODE, error_rate=rates).decode_batch(syndromes)
        assert not failures(CODE, errors, corrections).any()
