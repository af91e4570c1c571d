"""`explain` against stim's own model, and priors for each shot against decoders built on them."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import stim
from helpers import pack, repetition
from small_models import random_circuit, random_model

import hgp_fast as hf

CODE = hf.HgpCode(hf.peg(12, 3, 4, seed=1))
SMALL = hf.HgpCode(hf.peg(8, 3, 4, seed=1))
SOURCES = {
    "split": hf.memory_circuit(CODE, rounds=2, error_rate=0.005),
    "whole": hf.memory_circuit(CODE, rounds=2, error_rate=0.004, both_bases=False),
    "heralded": hf.memory_circuit(CODE, rounds=2, error_rate=0.022, erasure_fraction=0.9),
    "heralded, whole": hf.memory_circuit(SMALL, rounds=2, error_rate=0.02, erasure_fraction=0.9),
    "unlinked": hf.memory_circuit(SMALL, rounds=3, error_rate=0.01, noise="phenomenological"),
    "fragile": hf.memory_circuit(hf.HgpCode(hf.peg(16, 3, 4, seed=3)), rounds=2, error_rate=0.003),
    "tiny": hf.memory_circuit(hf.HgpCode(repetition(3)), rounds=2, error_rate=0.02),
}
CHAIN = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")


def rates_of(dem):
    return np.array([each.args_copy()[0] for each in dem if each.type == "error"])


def with_rates(dem, rates):
    changed, left = stim.DetectorErrorModel(), iter(rates)
    for each in dem:
        if each.type == "error":
            changed.append(stim.DemInstruction("error", [next(left)], each.targets_copy()))
        else:
            changed.append(each)
    return changed


def replayed(dem, errors):
    """The events and flips of some errors for each shot, by stim."""
    return dem.compile_sampler().sample(len(errors), recorded_errors_to_replay=errors)[:2]


def explained(decoder, events, rates=None):
    errors = np.zeros((len(events), decoder.error_model.num_errors), dtype=bool)
    for shot, row in enumerate(errors):
        row[decoder.explain(events[shot], error_rate=None if rates is None else rates[shot])] = True
    found, flips = replayed(decoder.error_model, errors)
    np.testing.assert_array_equal(found, events)
    np.testing.assert_array_equal(flips, decoder.predict_batch(events, error_rate=rates))
    return errors


def failures(decoder, events, flips, **more):
    return int((decoder.predict_batch(events, **more) != flips).any(axis=1).sum())


@pytest.mark.parametrize("settings", [{}, {"both_bases": False}, {"method": "repair"}])
@pytest.mark.parametrize("name", SOURCES)
def test_explanations_give_the_events_and_the_prediction(name, settings):
    decoder = hf.CircuitDecoder(SOURCES[name], **settings)
    dem = SOURCES[name].detector_error_model(approximate_disjoint_errors=True).flattened()
    assert decoder.error_model == dem
    events, _, truth = dem.compile_sampler(seed=1).sample(40, return_errors=True)
    errors, costs = explained(decoder, events), -np.log(rates_of(dem))
    if not settings:
        assert (errors @ costs).sum() < 1.03 * (truth @ costs).sum()
        rates = np.exp(-costs + np.random.default_rng(0).normal(size=(10, len(costs))))
        explained(decoder, events[:10], np.minimum(rates, 0.9))


@pytest.mark.parametrize("css", [True, False])
@pytest.mark.parametrize("draw", [random_model, random_circuit])
def test_explanations_on_awkward_models(draw, css):
    rng = np.random.default_rng(2)
    for _ in range(8):
        dem = hf.CircuitDecoder(draw(rng, css)).error_model
        rates = rng.choice([0.02, 0.3, 0.9, 1], dem.num_errors, p=[0.85, 0.05, 0.05, 0.05])
        dem = with_rates(dem + dem, [*rates, *rates / 2])
        explained(hf.CircuitDecoder(dem), dem.compile_sampler(seed=0).sample(20)[0])


def test_a_halt_raises():
    decoder = hf.CircuitDecoder(CHAIN + stim.DetectorErrorModel("detector D2"))
    with pytest.raises(ValueError, match="halts"):
        decoder.explain([0, 0, 1])


@pytest.mark.parametrize("name", ["split", "whole", "heralded", "fragile"])
def test_other_priors_do_as_well_as_a_decoder_built_on_them(name):
    decoder, rng = hf.CircuitDecoder(SOURCES[name]), np.random.default_rng(3)
    plain = rates_of(decoder.error_model)
    rates = np.minimum(plain * rng.choice([0.05, 12], len(plain), p=[0.88, 0.12]), 0.3)
    if name == "heralded":  # Heralds stay as rare as they were, since they must not cancel.
        rates = plain * rng.choice([0.1, 3], len(plain), p=[0.7, 0.3])
    other = with_rates(decoder.error_model, rates)
    events, flips, _ = other.compile_sampler(seed=2).sample(500 if name == "split" else 1200)
    built = failures(hf.CircuitDecoder(other), events, flips)
    told = failures(decoder, events, flips, error_rate=rates)
    assert told <= 1.1 * built + 2 * math.sqrt(built + 1)
    assert told < 0.7 * failures(decoder, events, flips)


@pytest.mark.parametrize("name", ["split", "heralded", "fragile"])
def test_every_way_to_give_priors_has_the_same_bits(name):
    decoder, rng = hf.CircuitDecoder(SOURCES[name]), np.random.default_rng(4)
    plain = rates_of(decoder.error_model)
    events = decoder.error_model.compile_sampler(seed=0).sample(70)[0]
    shots, errors = np.nonzero(rng.random((70, len(plain))) < 0.01)
    values = rng.choice([0, 1e-6, 0.1, 0.5], len(shots))
    sparse, dense = (
        sp.coo_array((values, (shots, errors)), (70, len(plain))),
        np.tile(plain, (70, 1)),
    )
    dense[shots, errors] = values

    def answers(rows, rates, **more):
        return np.column_stack(
            decoder.predict_batch(rows, error_rate=rates, return_gaps=True, **more)
        )

    usual, expected = answers(events, None), answers(events, dense)
    assert (usual != expected).any()
    np.testing.assert_array_equal(answers(events, sparse, threads=2), expected)
    np.testing.assert_array_equal(answers(events[::-1], dense[::-1])[::-1], expected)
    for shot, row in enumerate(sp.csr_matrix(sparse)[:12]):
        single = decoder.predict(events[shot], error_rate=row, return_gap=True)
        np.testing.assert_array_equal(np.append(*single), expected[shot])
    np.testing.assert_array_equal(answers(events, dense[0]), answers(events, dense[[0] * 70]))
    for unchanged in (plain, sp.csr_matrix(dense.shape), None):
        np.testing.assert_array_equal(answers(events, unchanged), usual)


def test_priors_of_zero_and_above_a_half():
    decoder = hf.CircuitDecoder(CHAIN + stim.DetectorErrorModel("error(0.001) L0"))
    for rates, events, errors in [
        ([0, 0.1, 0.1, 0], [1, 0], [1, 2]),
        ([1, 0.1, 0.1, 0], [0, 0], [0, 1, 2]),
        ([0.1, 0.9, 0.9, 0], [1, 0], [1, 2]),
        ([0.1, 0.1, 0.1, 0.8], [0, 0], [3]),
    ]:
        assert decoder.explain(events, error_rate=rates).tolist() == errors
    gap = decoder.predict([0, 0], error_rate=[0.1, 0.1, 0.1, 0.2], return_gap=True)[1]
    assert gap == pytest.approx(math.log(4), abs=0.03)


@pytest.mark.parametrize(
    "rates, message",
    [
        (0.1, r"shape \(4,\)"),
        ([0.1] * 3, r"shape \(4,\)"),
        (np.full((3, 4), 0.1), r"got \(3, 4\)"),
        (sp.csr_matrix((1, 5)), r"got \(1, 5\)"),
        ([0.1, np.nan, 0.1, 0], "between 0 and 1, got nan"),
        ([0.1, -0.1, 0.1, 0], "between 0 and 1"),
        (sp.csr_matrix([[0, 1.5, 0, 0]]), "between 0 and 1, got 1.5"),
        ([0.1] * 4, "error 3 to chance"),
    ],
)
def test_bad_priors_are_named(rates, message):
    decoder = hf.CircuitDecoder(CHAIN + stim.DetectorErrorModel("error(0) D0"))
    for call in (decoder.predict, decoder.explain):
        with pytest.raises(ValueError, match=message):
            call([1, 0], error_rate=rates)
    with pytest.raises(ValueError, match=message):
        decoder.predict_batch([[1, 0], [0, 0]], error_rate=rates)


def test_a_pickle_keeps_the_error_model():
    decoder = hf.CircuitDecoder(SOURCES["heralded"])
    assert pickle.loads(pickle.dumps(decoder)).error_model == decoder.error_model


def test_the_command_writes_errors_that_stim_replays(cli):
    SOURCES["split"].to_file("c.stim")
    events = SOURCES["split"].compile_detector_sampler(seed=0).sample(30)
    Path("in.b8").write_bytes(pack(events).tobytes())
    assert cli("decode c.stim -i in.b8 -o out --errors errors")[0] == 0
    dem = hf.CircuitDecoder(stim.Circuit.from_file("c.stim")).error_model
    errors = stim.read_shot_data_file(path="errors", format="hits", num_measurements=dem.num_errors)
    found, flips = replayed(dem, errors)
    np.testing.assert_array_equal(found, events)
    assert Path("out").read_text().split() == ["".join(map(str, row * 1)) for row in flips]
    assert "expects a circuit" in cli("decode hamming.txt -p 0.1 --errors errors")[2]
