"""What the link between X and Z errors gains, and what it costs."""

from functools import partial
from typing import Any

import numpy as np

import hgp_fast as hf

from . import rivals
from .harness import Row, Run, rate_cells, timed
from .models import Bits

# The rate of one type where the other is flipped. It is 1/2 if those flips are right.
_PARTNERED_RATE = 0.35


def pauli(run: Run) -> None:
    """Depolarizing noise, with the types apart and together, beside BP+OSD-CS7."""
    rows, peers = [], []
    for name, code in run.each(run.codes("peg34_900").items()):
        for rate in run.rates(0.075):
            for label, bias, total in (("even", None, rate), ("no Y", (1, 0, 1), rate * 0.9)):
                found = _apart_and_together(run, code, error_rate=total, bias=bias)
                rows += [{"code": name, "channel": label, "p": total, **row} for row in found]
            peers.append({"code": name, "p": rate, **_against_bp_osd(run, code, rate)})
    run.table("Depolarizing noise", rows)
    run.table("The same shots for BP+OSD-CS7", peers)


def _apart_and_together(run: Run, code: hf.HgpCode, **channel: Any) -> list[Row]:
    """On the same shots, until the better has 100 failures."""
    simulate: Any = partial(
        hf.simulate, code, noise="depolarizing", seed=run.seed, workers=1, **channel
    )
    together = simulate(shots=run.size(10**4, 10**6, 4 * 10**7) // code.n, max_failures=100)
    apart = simulate(shots=together.shots, both_bases=False)
    return [
        {"bases": label, **rate_cells(stats), "us": 1e6 * stats.seconds_per_shot}
        for label, stats in (("apart", apart), ("together", together))
    ]


def _against_bp_osd(run: Run, code: hf.HgpCode, rate: float) -> Row:
    decoder, rng = hf.PauliDecoder(code, error_rate=rate), np.random.default_rng(run.seed)
    peers = [rivals.bp_osd(hf.HgpCode.from_checks(code.hz, code.hx), rate, "serial")]
    peers.append(rivals.bp_osd(code, rate, "serial"))
    names = ["BP+OSD apart", "BP+OSD conditioned", "ours"]
    failures, seconds, shots = dict.fromkeys(names, 0), dict.fromkeys(names, 0.0), 0
    while not shots or sum(seconds.values()) < run.seconds(0, 1.5, 120):
        paulis = rng.choice(4, code.n, p=[1 - rate, *[rate / 3] * 3]).astype(np.uint8)
        x, z = paulis & 1, paulis >> 1
        syndromes = [code.hz @ x % 2, code.hx @ z % 2]
        jobs: list[Any] = [
            *(partial(_passes, peers, syndromes, rate, each) for each in (False, True)),
            partial(decoder.decode, hz_syndrome=syndromes[0], hx_syndrome=syndromes[1]),
        ]
        for name, job in zip(names, jobs, strict=True):
            found, spent = timed(job)
            left = [each @ (x ^ found.x) for each in (code.hz, code.lz)]
            left += [each @ (z ^ found.z) for each in (code.hx, code.lx)]
            failures[name] += any((each % 2).any() for each in left)
            seconds[name] += spent
        shots += 1
    return {
        "shots": shots,
        **{f"{name} fails": failures[name] for name in names},
        **{f"{name} us": 1e6 * seconds[name] / shots for name in names},
    }


def _passes(peers: list[Any], syndromes: list[Bits], rate: float, conditioned: bool) -> Any:
    """X, then Z; if conditioned, then X again, and each pass has priors from the last."""
    found: dict[int, Bits] = {}
    for kind in (0, 1, 0) if conditioned else (0, 1):
        priors = np.full(peers[kind].bit_count, 2 * rate / 3)
        if conditioned and found:
            priors = np.where(found[1 - kind], _PARTNERED_RATE, rate / (3 - 2 * rate))
        peers[kind].update_channel_probs(np.maximum(priors, 1e-9))
        found[kind] = peers[kind].decode(syndromes[kind]).astype(np.uint8)
    return hf.PauliCorrection(x=found[0], z=found[1])
