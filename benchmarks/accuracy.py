"""The default decoder's failures, beside those of BP+OSD on the same shots."""

from itertools import product

import numpy as np
import scipy.sparse as sp

import hgp_fast as hf

from . import rivals
from .harness import Row, Run, Shots, decode_packed, load_named, rate_cells, timed_answers


def against_bp_osd(run: Run) -> None:
    """Failures of the default decoder and of BP+OSD-CS7."""
    rows = []
    points = product(run.codes("peg34_900", "peg_48_3_4").items(), run.rates(0.04, 0.05, 0.06))
    for (name, code), rate in run.each(points):
        rows += _compare(run, name, code, rate, seconds=run.seconds(0.01, 0.5, 150))
    run.table("The default decoder against BP+OSD-CS7", rows)


def families(run: Run) -> None:
    """The same on other seeds: irregular, rank-deficient, dense, unequal, surface and toric."""
    ring = np.eye(12, dtype=int) + np.roll(np.eye(12, dtype=int), 1, axis=1)
    own = {
        "irregular": (hf.HgpCode(_irregular(36)), 0.05),
        "rank-deficient (4,6)": (hf.HgpCode(hf.peg(42, 4, 6, seed=3)), 0.04),
        "(5,6)": (load_named("peg_30_5_6")[1], 0.05),
        "(3,4) x repetition": (hf.HgpCode(hf.bundled_code("peg34_1600").h1, ring[:9, :10]), 0.05),
        "surface, distance 11": (hf.HgpCode(ring[:10, :11]), 0.07),
        "toric, distance 12": (hf.HgpCode(ring), 0.07),
    }
    rows = []
    for name, code in run.each(run.codes_or(lambda: {k: v[0] for k, v in own.items()}).items()):
        for rate in run.rates(own[name][1] if name in own else 0.05):
            rows += _compare(
                run, name, code, rate, seconds=run.seconds(0.01, 0.3, 20), failures=300
            )
    run.table("Other families against BP+OSD-CS7", rows)


def error_floor(run: Run) -> None:
    """Many shots at a low rate, and the weight of each error that fails."""
    rows = []
    for (name, code), rate in product(run.codes("peg_48_3_4").items(), run.rates(0.01)):
        decoder = hf.Decoder(code, error_rate=rate)
        noise, block = run.shots(code, rate, 0).noise, run.size(100, 10_000, 10_000)
        blocks = run.size(1, 20, 1000)
        weights = []
        for index in run.each(range(blocks)):
            shots = Shots.sample(noise, index * block, block)
            corrections = decode_packed(decoder, shots.packed)
            failed = shots.failed(corrections)
            pairs = (
                np.bitwise_count(each[failed]).sum(axis=1) for each in (shots.errors, corrections)
            )
            weights += [f"{error}/{correction}" for error, correction in zip(*pairs, strict=True)]
        stats = hf.Stats(decoder.method, rate, blocks * block, logical_errors=len(weights))
        listed = " ".join(weights[:50]) + " ..." * (len(weights) > 50)
        rows.append(
            {"code": name, "p": rate, **rate_cells(stats), "error/correction weights": listed}
        )
    run.table("Error floor of the default decoder", rows)


def _compare(
    run: Run, name: str, code: hf.HgpCode, rate: float, seconds: float, failures: int = 100
) -> list[Row]:
    """Each schedule runs until it has enough failures, or its time is up."""
    decoder, noise = hf.Decoder(code, error_rate=rate), run.shots(code, rate, 0).noise
    rows, turn = [], run.size(1, 2, 8)
    for schedule in rivals.SCHEDULES:
        rival = rivals.bp_osd(code, rate, schedule)
        count = theirs = 0
        spent = 0.0
        while theirs < failures and spent < seconds:
            shots = Shots.sample(noise, count, turn)
            answers, latencies = timed_answers(rival, shots.unpacked())
            spent += sum(latencies)
            theirs += int(shots.failed(answers).sum())
            count += turn
        ours = hf.simulate(
            code, decoder.method, error_rate=rate, shots=count, seed=run.seed, workers=1
        )
        low, high = hf.Stats("", rate, count, theirs).interval
        rows.append(
            {
                "code": name,
                "p": rate,
                "schedule": schedule,
                "shots": count,
                "BP+OSD failures": theirs,
                "our failures": ours.failures,
                "BP+OSD 95% low": low,
                "BP+OSD 95% high": high,
                "our rate": ours.failure_rate,
                "BP+OSD us": 1e6 * spent / count,
                "our us": 1e6 * ours.seconds_per_shot,
            }
        )
    return rows


def _irregular(bits: int) -> sp.csr_matrix:
    """Bits of degree 2, 3 and 5 in turn, on checks chosen to share as few bits as they can."""
    rng, checks = np.random.default_rng(0), 3 * bits // 4
    matrix = np.zeros((checks, bits), dtype=int)
    for bit, degree in enumerate(np.resize([5, 3, 3, 2], bits)):
        for _ in range(degree):
            shared = matrix @ matrix.T @ matrix[:, bit] + 1000 * matrix[:, bit]
            matrix[np.argmin(10 * shared + matrix.sum(axis=1) + rng.random(checks)), bit] = 1
    return sp.csr_matrix(matrix)
