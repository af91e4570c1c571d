"""What the link between X and Z errors gains, and what it costs."""

from functools import partial
from typing import Any

import numpy as np

import hgp_fast as hf
from hgp_fast._sampling.experiments import make_experiments
from hgp_fast._sampling.task import Task

from . import rivals
from .harness import Row, Run, rate_cells, timed
from .models import Bits, pack, unpack

# The rate of one type where the other is flipped. It is 1/2 if those flips are right.
_PARTNERED_RATE = 0.35


def pauli(run: Run) -> None:
    """Depolarizing noise, with the types apart and together, beside BP+OSD-CS7."""
    rows, peers = [], []
    for name, code in run.each(run.codes("peg34_900").items()):
        for rate in run.rates(0.075):
            for label, bias, total in (("even", None, rate), ("no Y", (1, 0, 1), rate * 0.9)):
                [experiment] = make_experiments(code, total, "depolarizing", run.seed, bias=bias)
                chunk = run.size(10**4, 10**6, 10**6) // code.n
                found = _apart_and_together(experiment, chunk, run.size(1, 1, 40))
                rows += [{"code": name, "channel": label, "p": total, **row} for row in found]
            peers.append({"code": name, "p": rate, **_against_bp_osd(run, code, rate)})
    run.table("Depolarizing noise", rows)
    run.table("The same shots for BP+OSD-CS7", peers)


def _apart_and_together(experiment: Any, chunk: int, turns: int) -> list[Row]:
    """They take turns on the same shots, until the better has 100 failures."""
    method = "+".join(experiment.stages(None))
    tasks = [Task(experiment, method, {"both_bases": both}) for both in (False, True)]
    results, totals = [task.no_shots for task in tasks], [0.0, 0.0]
    while results[1].failures < 100 and results[1].shots < chunk * turns:
        for index, task in enumerate(tasks):
            done = task.run(results[index].shots, chunk)
            results[index] = done.added_to(results[index], None)
            totals[index] += done.total_seconds
    return [
        {
            "bases": label,
            **rate_cells(stats),
            "us": 1e6 * stats.seconds_per_shot,
            "time ratio": stats.seconds / results[0].seconds,
            "simulate ratio": total / stats.seconds,
        }
        for label, stats, total in zip(("apart", "together"), results, totals, strict=True)
    ]


def _against_bp_osd(run: Run, code: hf.HgpCode, rate: float) -> Row:
    [experiment] = make_experiments(code, rate, "depolarizing", run.seed)
    trial = experiment.start("default", {})
    peers = [rivals.bp_osd(hf.HgpCode.from_checks(code.hz, code.hx), rate, "serial")]
    peers.append(rivals.bp_osd(code, rate, "serial"))
    names = ["BP+OSD apart", "BP+OSD conditioned", "ours"]
    failures, seconds, shots = dict.fromkeys(names, 0), dict.fromkeys(names, 0.0), 0
    while not shots or sum(seconds.values()) < run.size(0, 1.5, 240):
        truth, seen = trial.sample(shots, 1)
        syndromes = [
            unpack(seen["hz_syndromes"][0], code.hz.shape[0]),
            unpack(seen["hx_syndromes"][0], code.hx.shape[0]),
        ]
        jobs: list[Any] = [
            *(partial(_passes, peers, syndromes, rate, each) for each in (False, True)),
            lambda seen=seen: trial.decode(seen, [])[0],
        ]
        for name, job in zip(names, jobs, strict=True):
            answers, spent = timed(job)
            failures[name] += int(trial.judge(truth, answers)[0])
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
    return hf.PauliCorrection(x=pack(found[0])[None], z=pack(found[1])[None])
