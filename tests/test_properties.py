"""Every stage on awkward codes and arbitrary syndromes. CI runs these under the sanitizers too."""

import numpy as np
import pytest
from helpers import checks_of, pack, random_code, random_seed, ring, sample, syndromes_of

import hgp_fast as hf
from hgp_fast import _kernels
from hgp_fast._decoders.product.stages import STAGES


def check_contract(code, method, rng, **options):
    error_type = rng.choice(["X", "Z"]).item()
    checks = checks_of(code, error_type)
    rates = rng.choice([0, 1e-9, 0.02, 0.2, 0.5], code.n) if rng.random() < 0.5 else 0.05
    decoder = hf.Decoder(code, method, error_rate=rates, error_type=error_type, **options)
    syndromes = np.vstack(
        [
            sample(code, np.array([[0], [0.02], [0.1], [0.5]]), 4, rng.integers(99), error_type)[1],
            *(random_seed(rng, 1, checks.shape[0], density) for density in (0.05, 0.5, 1)),
        ]
    )
    corrections, converged = decoder.decode_batch(syndromes, return_converged=True)
    residuals = syndromes_of(checks, corrections) ^ syndromes
    np.testing.assert_array_equal(converged, ~residuals.any(axis=1))
    assert corrections.max() <= 1
    if options.get("bp_schedule") != "flooding":
        assert (residuals.sum(axis=1) <= syndromes.sum(axis=1)).all()
    backwards = decoder.decode_batch(
        pack(syndromes[::-1]), bit_packed_shots=True, bit_packed_corrections=True
    )
    np.testing.assert_array_equal(backwards[::-1], pack(corrections))
    return converged


@pytest.fixture(params=_kernels.available_instruction_sets(), autouse=True)
def each_instruction_set(request, use_instruction_set):
    use_instruction_set(request.param)


@pytest.mark.parametrize("stage", STAGES)
def test_each_stage_alone(stage):
    rng = np.random.default_rng(list(stage.encode()))
    for _ in range(15):
        check_contract(random_code(rng, largest=6), stage, rng)


def test_random_pipelines():
    rng = np.random.default_rng(1)
    for _ in range(40):
        names = rng.choice(["bp", "ssf", "repair", "retry", "pal", "ssf_3"], rng.integers(2, 5))
        flooding = {"bp_schedule": "flooding"} if "bp" in names and rng.random() < 0.3 else {}
        check_contract(random_code(rng), "+".join(names), rng, **flooding)


def test_the_default_solves_whatever_has_a_solution_on_small_codes():
    rng = np.random.default_rng(2)
    for _ in range(40):
        assert check_contract(random_code(rng, largest=8), None, rng)[:4].all()


@pytest.mark.parametrize("size", [15, 16, 17, 31, 32, 33, 57, 63, 64, 65, 128, 129])
def test_sizes_at_the_edges_of_words_and_vectors(size):
    rng = np.random.default_rng(size)
    long, short = random_seed(rng, size, size + 7, 2.5 / size), random_seed(rng, 3, 4, 0.5)
    for seeds in ((long, short), (short, long), (long.T, short), (short, ring(size))):
        check_contract(hf.HgpCode(*seeds), rng.choice(["default", "ssf+repair"]).item(), rng)


@pytest.mark.parametrize(
    "shapes", [((0, 3), (2, 3)), ((2, 3), (0, 3)), ((2, 0), (3, 2)), ((1, 1),)]
)
@pytest.mark.parametrize("fill", [0, 1])
def test_empty_and_tiny_seeds(shapes, fill):
    rng = np.random.default_rng(3)
    code = hf.HgpCode(*(np.full(shape, fill) for shape in shapes))
    for stage in [*STAGES, *STAGES]:
        check_contract(code, stage, rng)
    assert hf.simulate(code, error_rate=0.1, shots=50, workers=1).halts == 0


@pytest.mark.parametrize("rows, columns", [(40, 80), (81, 40), (96, 80), (16, 97), (72, 96)])
def test_grids_that_end_in_a_part_of_a_tile(rows, columns):
    rng = np.random.default_rng(rows)
    seeds = (random_seed(rng, size, size, 2.5 / size) for size in (rows, columns))
    check_contract(hf.HgpCode(*seeds), "bp+ssf", rng)


def test_more_noise_than_any_queue_or_region_holds():
    rng = np.random.default_rng(4)
    for seed in (hf.peg(24, 5, 6), ring(48)):
        check_contract(hf.HgpCode(seed), "ssf+retry", rng, retry_attempts=2)


@pytest.mark.parametrize("draw", range(12))
def test_a_crowd_gives_each_shot_the_correction_that_it_gets_alone(draw):
    rng = np.random.default_rng(draw)
    code = random_code(rng, largest=12) if draw % 3 else hf.HgpCode(hf.peg(16 + 4 * draw, 3, 4))
    error_type = "XZ"[draw % 2]
    options = [{}, {"bp_rounds": 2}, {"bp_patience": 0}, {"bp_scaling": 0.5}][draw % 4]
    rates = rng.choice([0, 0.003, 0.02, 0.05], (200, 1))
    syndromes = sample(code, rates, 200, draw, error_type)[1]
    for method in ("bp", None):
        decoder = hf.Decoder(code, method, error_rate=0.03, error_type=error_type, **options)
        alone = np.array([decoder.decode(row) for row in syndromes])
        corrections, converged = decoder.decode_batch(syndromes, return_converged=True)
        np.testing.assert_array_equal(corrections, alone)
        solved = syndromes_of(checks_of(code, error_type), alone) == syndromes
        np.testing.assert_array_equal(converged, solved.all(axis=1))
        packed = decoder.decode_batch(
            pack(syndromes), bit_packed_shots=True, bit_packed_corrections=True
        )
        np.testing.assert_array_equal(packed, pack(alone))
