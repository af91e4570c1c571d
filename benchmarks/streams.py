"""Sliding windows: their accuracy and speed, long memories, and the latency of a stream."""

import multiprocessing
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import hgp_fast as hf

from .harness import Row, Run, peak_bytes, processor_timed, seconds_of, timed
from .internals import new_figure
from .models import own_circuit, stim_shots, unpack

_SLIDING: dict[str, Any] = {"window": 6, "commit": 3}
_PACKED: dict[str, Any] = {"bit_packed_shots": True, "bit_packed_predictions": True}
_ROUND_SECONDS = 1e-3


def against_whole(run: Run) -> None:
    """Failures and time of (6, 3) windows beside the whole shot, to 300 failures of that."""
    rows = []
    circuits = run.circuits(lambda: {f"p = {p:g}": _own(run, p) for p in run.rates(0.002)})
    for name, circuit in run.each(circuits.items()):
        decoders = {
            "whole": hf.CircuitDecoder(circuit),
            "window": hf.CircuitDecoder(circuit, **_SLIDING),
        }
        failures, spent, batch, turns = (
            Counter[str](),
            dict.fromkeys(decoders, 0.0),
            run.size(8, 64, 1024),
            0,
        )
        while not turns or (failures["whole"] < 300 and spent["whole"] < run.seconds(0, 1, 600)):
            events, flips = stim_shots(circuit, run.seed, turns, batch)
            for label, decoder in decoders.items():
                found, seconds = processor_timed(partial(decoder.predict_batch, events, **_PACKED))
                spent[label] += seconds
                failures[label] += int((found != flips).any(axis=1).sum())
            turns += 1
        rows.append(
            {
                "circuit": name,
                "shots": batch * turns,
                **{f"{label} fails": failures[label] for label in decoders},
                "whole us a shot": 1e6 * spent["whole"] / (batch * turns),
                "time over whole": spent["window"] / spent["whole"],
            }
        )
        run.table("Windows against the whole shot", rows, show=len(rows) == len(circuits))


def against_qldpc(run: Run) -> None:
    """The time of a round beside qldpc's SlidingWindowDecoder(6, 3) over BP+LSD, on one basis."""
    from qldpc import decoders

    rounds, circuit = run.size(8, 12, 24), _own(run, 0.002)
    model = _own(run, 0.002, both_bases=False).detector_error_model()
    inner = decoders.bp_lsd(bp_method="ms", ms_scaling_factor=0.75, max_iter=50, schedule="serial")
    peer = decoders.SlidingWindowDecoder(6, 3, decoder=inner).compile_decoder_for_dem(model)
    ours, places = hf.CircuitDecoder(circuit, **_SLIDING), circuit.get_detector_coordinates()
    place_of = {tuple(place): detector for detector, place in places.items()}
    own_basis = [place_of[tuple(place)] for place in model.get_detector_coordinates().values()]
    failures, spent = Counter[str](), dict.fromkeys(["qldpc", "a stream", "a batch"], 0.0)
    turns, few, batch = run.size(1, 1, 10), run.size(1, 2, 16), run.size(8, 64, 1024)
    for turn in run.each(range(turns)):
        packed, flips = stim_shots(circuit, run.seed, turn, batch)
        events, flips = (
            unpack(packed[:few], ours.num_detectors),
            unpack(flips[:few], ours.num_observables),
        )
        spent["a batch"] += seconds_of(partial(ours.predict_batch, packed, **_PACKED)) * few / batch
        jobs = {
            "qldpc": partial(peer.decode_shots, events[:, own_basis]),
            "a stream": partial(_streamed, ours, events, rounds),
        }
        for label, job in jobs.items():
            found, seconds = timed(job)
            spent[label] += seconds
            failures[label] += int((found != flips).any(axis=1).sum())
    run.table(
        f"{turns * few} shots of {rounds} rounds",
        [
            {
                "decoder": label,
                "failures": failures.get(label),
                "us a round": 1e6 * seconds / (turns * few * rounds),
                "times as fast": spent["qldpc"] / seconds,
            }
            for label, seconds in spent.items()
        ],
    )


def long_memory(run: Run) -> None:
    """Set-up, memory, and the time and the failures of a round, as the rounds grow."""
    rows = []
    code = run.size(
        hf.HgpCode(hf.peg(8, 3, 4)), hf.HgpCode(hf.peg(12, 3, 4)), hf.bundled_code("peg34_900")
    )
    lengths = run.size(
        [(30, True)],
        [(10, False), (1000, True)],
        [(10, False), *((10**n, True) for n in range(1, 6))],
    )
    lossy = [(rounds, True, 0.001) for rounds in run.size([30], [1000], [1000, 100_000])]
    for rounds, sliding, loss in run.each([*((*each, 0.0) for each in lengths), *lossy]):
        # A new process, so that its peak is this length's alone.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(_footprint, code, rounds, sliding, loss, run.seed).result())
    run.table("One shot at a time, at p = 0.001", rows)
    rows, small = [], hf.HgpCode(hf.peg(run.size(8, 12, 16), 3, 4, seed=1))
    for rounds in run.each(run.size([30], [30, 100], [30, 300, 3000])):
        settings: dict[str, Any] = {
            "noise": "circuit",
            "rounds": rounds,
            "seed": run.seed,
            "workers": 1,
        }
        stats = hf.simulate(
            small,
            error_rate=0.001,
            shots=run.size(60, 3000, 1_200_000) // rounds,
            **settings,
            **_SLIDING,
        )
        low, high = stats.interval_per_round
        rows.append(
            {
                "rounds": rounds,
                "shots": stats.shots,
                "failures": stats.failures,
                "rate a round": stats.failure_rate_per_round,
                "95% low": low,
                "95% high": high,
                "us a round": 1e6 * stats.seconds_per_shot / rounds,
            }
        )
    run.table(f"The rate of a round, on {small.n} qubits at p = 0.001", rows)


def latency(run: Run) -> None:
    """The time of a push of one round, and the backlog if a round comes every millisecond."""
    rounds = run.size(30, 2000, 100_000)
    code = hf.bundled_code("peg34_900") if run.mode == "full" else hf.HgpCode(hf.peg(8, 3, 4))
    circuit = hf.memory_circuit(code, rounds=rounds, error_rate=run.rates(0.001)[0])
    stream, size = hf.CircuitDecoder(circuit, **_SLIDING).stream(), circuit.num_detectors // rounds
    [packed], spent = stim_shots(circuit, run.seed, 0, 1)[0], np.empty(rounds)
    for turn in range(rounds):
        first, skipped = divmod(turn * size, 8)
        events = np.unpackbits(packed[first : first + size // 8 + 2], bitorder="little")[skipped:][
            :size
        ]
        spent[turn] = seconds_of(partial(stream.push, events))
    stream.finish()
    # Lindley's recursion for a queue with one server.
    surplus = np.cumsum(spent - _ROUND_SECONDS)
    backlog = (surplus - np.minimum.accumulate(np.minimum(surplus, 0))) / _ROUND_SECONDS
    shares = {"median": 0.5, "99%": 0.99, "99.9%": 0.999, "most": 1}
    run.table(
        f"{rounds} rounds of {code.n} qubits",
        [
            {
                "of": name,
                "mean": values.mean(),
                **{key: np.quantile(values, share) for key, share in shares.items()},
            }
            for name, values in (("a push, us", 1e6 * spent), ("the backlog, rounds", backlog))
        ],
    )
    figure = new_figure()
    above, below = figure.subplots(2)
    steps = np.geomspace(spent.min(), spent.max(), 200)
    above.loglog(1e6 * steps, 1 - np.searchsorted(np.sort(spent), steps) / rounds)
    above.set(xlabel="Time of a push, µs", ylabel="Share that take longer")
    stride = max(rounds // 500, 1)
    below.plot(np.arange(0, rounds, stride), backlog.reshape(-1, stride).max(axis=1))
    below.set(xlabel="Round, at one a millisecond", ylabel="Backlog, rounds")
    run.figure(figure)


def _own(run: Run, rate: float, **settings: Any) -> Any:
    return own_circuit(run.size(8, 12, 16), run.size(8, 12, 24), rate, **settings)


def _streamed(decoder: hf.CircuitDecoder, shots: Any, rounds: int) -> Any:
    answers = []
    for events in shots:
        stream = decoder.stream()
        for piece in events.reshape(rounds, -1):
            stream.push(piece)
        answers.append(stream.finish())
    return np.array(answers)


def _footprint(code: hf.HgpCode, rounds: int, sliding: bool, loss: float, seed: int) -> Row:
    circuit = hf.memory_circuit(code, rounds=rounds, error_rate=0.001, loss_rate=loss)
    settings = _SLIDING if sliding else {}
    seconds = seconds_of(partial(hf.CircuitDecoder, circuit, **settings))
    stats = hf.simulate(circuit, shots=1, seed=seed, workers=1, **settings)
    return {
        "rounds": rounds,
        "window": sliding,
        "loss": loss,
        "set-up s": seconds,
        "peak MB": peak_bytes() / 1e6,
        "us a round": 1e6 * stats.seconds_per_shot / rounds,
    }
