"""How far the default decoder is from the lightest correction, on products."""

from functools import partial
from itertools import product

import numpy as np
import scipy.sparse as sp

import hgp_fast as hf

from .harness import Run, Shots, decode_packed, load_named, timed
from .models import Bits, pack


def heavier(run: Run) -> None:
    """Failures whose correction is heavier than the error. Only those are the decoder's fault."""
    own = {
        "peg(30, 5, 6, seed=1)": (load_named("peg_30_5_6")[1], 0.05),
        "peg(40, 4, 5, seed=1)": (hf.HgpCode(hf.peg(40, 4, 5, seed=1)), 0.06),
        "peg56_3904": (hf.bundled_code("peg56_3904"), 0.055),
        "peg34_900": (hf.bundled_code("peg34_900"), 0.05),
    }
    codes = run.codes_or(lambda: {name: code for name, (code, _) in own.items()})
    rows = []
    for name, code in run.each(codes.items()):
        for rate in run.rates(own[name][1] if name in own else 0.05):
            shots = run.shots(code, rate, run.size(10**4, 10**6, 4 * 10**7) // code.n)
            decoder = hf.Decoder(code, error_rate=rate)
            corrections, seconds = timed(partial(decode_packed, decoder, shots.packed))
            failed = shots.failed(corrections)
            ours, true = (
                np.bitwise_count(each).sum(axis=1) for each in (corrections, shots.errors)
            )
            rows.append(
                {
                    "code": name,
                    "p": rate,
                    "shots": len(failed),
                    "failures": failed.sum(),
                    "heavier": (failed & (ours > true)).sum(),
                    "us": 1e6 * seconds / len(failed),
                }
            )
    run.table("Heavier failures of the default decoder", rows)


def surface(run: Run) -> None:
    """Surface codes up to distance 201, beside PyMatching."""
    import pymatching

    distances = run.size([5], [11, 31], [11, 21, 41, 81, 201])
    rows = []
    for rate, distance in run.each(product(run.rates(0.05, 0.08), distances)):
        ring = np.eye(distance, dtype=int) + np.eye(distance, k=1, dtype=int)
        code = hf.HgpCode(ring[:-1])
        shots = run.shots(code, rate, run.size(10**3, 2 * 10**5, 8 * 10**6) // code.n)
        matching = pymatching.Matching(code.hx)
        jobs = {
            "ours": partial(decode_packed, hf.Decoder(code, error_rate=rate), shots.packed),
            "PyMatching": partial(
                matching.decode_batch,
                shots.packed,
                bit_packed_shots=True,
                bit_packed_predictions=True,
            ),
        }
        row = {"p": rate, "distance": distance, "shots": len(shots.packed)}
        for label, job in jobs.items():
            corrections, seconds = timed(job)
            row[f"{label} fails"] = shots.failed(corrections).sum()
            row[f"{label} us"] = 1e6 * seconds / len(corrections)
        rows.append(row)
    run.table("Surface codes", rows)


def erasure(run: Run) -> None:
    """Pure erasures, beside elimination on bit-packed rows."""
    rows, count = [], run.size(1, 3, 30)
    points = product(run.codes("peg56_3904").items(), run.rates(0.35, 0.4))
    for (name, code), rate in run.each(points):
        rng, noise = np.random.default_rng(run.seed), run.shots(code, rate, 0).noise
        erased = rng.random((count, code.n)) < rate
        errors = pack(erased * rng.integers(2, size=erased.shape, dtype=np.uint8))
        shots = Shots(noise, errors, noise.syndromes_of(errors))
        decode = partial(hf.Decoder(code, error_rate=0.01).decode_batch, error_rate=0.5 * erased)
        corrections, seconds = timed(partial(decode, shots.unpacked()))
        columns = code.hx.tocsc()
        eliminated, theirs = timed(partial(_eliminate, columns, erased, shots.unpacked()))
        rows.append(
            {
                "code": name,
                "erased": rate,
                "shots": count,
                "we fail": shots.failed(pack(corrections)).sum(),
                "we leave the erasure": (corrections & ~erased).any(axis=1).sum(),
                "elimination fails": shots.failed(eliminated).sum(),
                "our us": 1e6 * seconds / count,
                "elimination us": 1e6 * theirs / count,
            }
        )
    run.table("Erasures", rows)


def _eliminate(checks: sp.csc_matrix, erased: np.ndarray, syndromes: Bits) -> Bits:
    """Gaussian elimination, with each column a Python integer that is tagged with its own bit."""
    qubits = checks.shape[1]
    columns = [sum(1 << int(row) for row in rows) for rows in checks.T.tolil().rows]
    solutions = []
    for chosen, syndrome in zip(erased, pack(syndromes), strict=True):
        basis: dict[int, int] = {}
        words = [columns[qubit] << qubits | 1 << qubit for qubit in np.flatnonzero(chosen).tolist()]
        for word in [*words, int.from_bytes(syndrome.tobytes(), "little") << qubits]:
            while (top := word.bit_length()) in basis:
                word ^= basis[top]
            if top > qubits:
                basis[top] = word
        solutions.append(list(word.to_bytes((qubits + 7) // 8, "little")))
    return np.array(solutions, dtype=np.uint8)
