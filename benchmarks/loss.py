"""Lost atoms: priors from worst to best, the sampler's speed, and the threshold."""

import importlib.util
from collections import Counter
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import stim

import hgp_fast as hf
from hgp_fast._circuits.loss.envelope import Envelope
from hgp_fast._circuits.loss.program import Program
from hgp_fast._circuits.loss.route import route_of
from hgp_fast._circuits.loss.sampler import LossSampler
from hgp_fast._core.bits import joined
from hgp_fast._decoders.faults.circuit_decoder import packed_decoder

from .harness import Row, Run, peak_bytes, processor_timed, rate_cells, seconds_of, timed
from .internals import new_figure
from .models import own_circuit, unpack

_LOSSES = {1: [0.012, 0.0135, 0.015, 0.0165], 3: [0.008, 0.0095, 0.011, 0.0125]}


class _Priors:
    """Other ways to turn reports into rates of the decoder's errors. Rows are records or sites."""

    def __init__(self, program: Program, errors: Any, count: int) -> None:
        entries: dict[str, list[tuple[int, int]]] = {"erasure": [], "times": []}
        for record, way in Envelope(program).ways.items():
            entries["erasure"] += [(record, fault) for place in way for fault in place.faults]
            for at, place in enumerate(way):
                later = [each for each in way[:at] if each.site < 0]
                faults = {fault for each in (place, *later) for fault in each.faults}
                entries["times"] += [(place.site, fault) for fault in faults if place.site >= 0]
        self._matrices = {}
        for name, listed in entries.items():
            rows, columns = zip(*listed, strict=True)
            shape = program.sites if name == "times" else program.records, count
            self._matrices[name] = sp.csr_matrix(
                (np.full(len(rows), 0.5), (rows, errors[list(columns)])), shape
            )

    def of(self, name: str, bits: Any) -> sp.csr_matrix:
        rates = sp.csr_matrix(bits) @ self._matrices[name]
        rates.data = np.minimum(rates.data, 0.5)
        return rates


def priors(run: Run) -> None:
    """Erasure and the mixture on one basis, ours, and ours told the times; on the same shots."""
    rows: list[Row] = []
    own = partial(own_circuit, run.size(8, 12, 16), run.size(2, 3, 4), 0.001, loss_rate=0.008)
    for name, circuit in run.each(run.circuits(lambda: {"(3,4) seed, loss 0.008": own()}).items()):
        ours, route = hf.CircuitDecoder(circuit), route_of(circuit)
        program, loss = route.program, packed_decoder(ours).model.loss
        assert loss
        other = _Priors(program, loss.envelope_errors, ours.error_model.num_errors)
        one_basis = hf.CircuitDecoder(ours.error_model, "bp+repair+retry", both_bases=False)
        mixture = hf.CircuitDecoder(circuit, "bp+repair+retry", both_bases=False)
        sampler, batch = LossSampler(route, run.seed), run.size(8, 128, 1024)
        failures, spent, shots = Counter[str](), Counter[str](), Counter[str]()
        while not shots or (
            failures["mixture"] < 100 and spent["ours"] < 1e6 * run.seconds(0, 1, 200)
        ):
            sizes = ours.num_detectors, ours.num_observables, program.records, program.sites
            [(piece, own_flips, times)] = sampler.pieces_with_times(shots["ours"], batch)
            packed: Any = piece.events, own_flips, piece.lost, times
            events, flips, lost, losses = map(unpack, packed, sizes)
            jobs = {
                "erasure": partial(one_basis.predict_batch, error_rate=other.of("erasure", lost)),
                "mixture": partial(mixture.predict_batch, lost=lost),
                "ours": partial(ours.predict_batch, lost=lost),
                "told the times": partial(
                    ours.predict_batch, error_rate=other.of("times", losses), lost=0 * lost
                ),
            }
            for label, job in jobs.items():
                if label != "erasure" or failures[label] < 200:
                    found, seconds = processor_timed(partial(job, events))
                    failures[label] += int((found != flips).any(axis=1).sum())
                    spent[label] += round(1e6 * seconds)
                    shots[label] += batch
        rows += [
            {
                "circuit": name,
                "priors": label,
                **rate_cells(hf.Stats(label, 0, shots[label], 0, failures[label])),
                "us": spent[label] / shots[label],
            }
            for label in shots
        ]
    run.table("Priors for lost atoms", rows)


def pulses(run: Run) -> None:
    """Surface codes with echo pulses, and with SQRT_Y in place of H: failures by distance."""
    rows: list[Row] = []
    limits: dict[str, Any] = {"shots": run.size(64, 20_000, 10_000_000), "max_failures": 200}
    kinds = ["none", "Y after 2 of 4 layers", "Y after each layer", "SQRT_Y and CZ"]
    for loss, kind in run.each(product(run.rates(0.002, 0.004), kinds)):
        for distance in run.size([3], [3, 5], [3, 5, 7]):
            circuit = _pulsed(kind, distance, loss)
            stats = hf.simulate(circuit, seed=run.seed, **limits)
            sampled = processor_timed(partial(_piece, _sampler(circuit), 1024))[1]
            times = {"us": 1e6 * stats.seconds_per_shot, "sampling us": 1e6 * sampled / 1024}
            setting = {"loss": loss, "pulses": kind, "distance": distance}
            rows.append({**setting, **rate_cells(stats), **times})
    run.table("Pulses between the layers", rows)


def _pulsed(kind: str, distance: int, loss: float) -> Any:
    noise = {"after_clifford_depolarization": 5e-4, "before_measure_flip_probability": 5e-4}
    plain = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=distance, **noise
    )
    circuit, layers = stim.Circuit(), 0
    for step in plain.flattened():
        if step.name != "CX":
            circuit.append(step)
            continue
        pairs, layers = step.targets_copy(), layers + 1
        circuit.append("I_ERROR", pairs, loss, tag="loss")
        if kind == "SQRT_Y and CZ":
            for gate, targets in (("SQRT_Y", pairs[1::2]), ("CZ", pairs), ("SQRT_Y", pairs[1::2])):
                circuit.append(gate, targets)
        else:
            circuit.append(step)
        if kind == "Y after each layer" or (kind.startswith("Y") and layers % 4 == 2):
            circuit.append("Y", list(plain.get_final_qubit_coordinates()))
    return circuit


def sampling(run: Run) -> None:
    """The time of a shot as the circuit grows, and that of a stim circuit for each shot."""
    rows: list[Row] = []
    for bits, rounds in run.each(run.size([(8, 2)], [(12, 4)], [(12, 4), (24, 10), (48, 14)])):
        circuit = own_circuit(bits, rounds, 0.001, loss_rate=0.003)
        sampler, set_up = timed(partial(_sampler, circuit))
        shots = run.size(64, 256, 1024)
        seconds = seconds_of(partial(_piece, sampler, shots)) / shots
        sites = Program(circuit).sites
        rows.append(
            {
                "qubits": bits**2 * 25 // 16,
                "rounds": rounds,
                "set-up s": set_up,
                "us": 1e6 * seconds,
                "ns a place of loss": 1e9 * seconds / sites,
                "peak MB": peak_bytes() / 1e6,
            }
        )
        if len(rows) == 1 and (truth := _truth()):
            rows[0]["truth us"] = (
                1e6 * seconds_of(partial(truth, circuit, shots // 8, 0)) / (shots // 8)
            )
        if run.mode == "full":
            decoder, rows[-1]["decoder's set-up s"] = timed(partial(hf.CircuitDecoder, circuit))
            events, _, lost, _ = _piece(sampler, 32)
            rows[-1]["decoding us"] = (
                1e6
                / 32
                * seconds_of(
                    partial(decoder.predict_batch, events, lost=lost, bit_packed_shots=True)
                )
            )
    run.table("Sampling", rows)


def _sampler(circuit: Any) -> LossSampler:
    return LossSampler(route_of(circuit), 0)


def _piece(sampler: LossSampler, shots: int) -> Any:
    return joined([piece for piece, _ in sampler.pieces(0, shots)])


def _truth() -> Any:
    """That of the tests, if they are here."""
    path = Path(__file__).parents[1] / "tests" / "loss_truth.py"
    spec = importlib.util.spec_from_file_location("loss_truth", path)
    if not (path.exists() and spec and spec.loader):
        return None
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.true_shots


def threshold(run: Run) -> None:
    """Failures against the rate of loss, with a check in every round and in every third."""
    codes = run.codes_or(
        lambda: run.size(
            {"100 qubits": hf.HgpCode(hf.peg(8, 3, 4))},
            {"225 qubits": hf.HgpCode(hf.peg(12, 3, 4))},
            {name: hf.bundled_code(name) for name in ("peg34_900", "peg34_1600", "peg34_3600")},
        )
    )
    rows, figure = [], new_figure(9, 4)
    for axes, every in zip(figure.subplots(1, 2, sharey=True), (1, 3), strict=True):
        losses = run.size([0.005], [0.005, 0.01], _LOSSES[every])
        for name, code in run.each(codes.items()):
            limits: dict[str, Any] = {
                "shots": run.size(4, 32, 60),
                "max_failures": 12,
                "seed": run.seed,
            }
            found = [
                hf.simulate(
                    code,
                    noise="circuit",
                    rounds=3,
                    error_rate=0.001,
                    loss_rate=loss,
                    loss_check_every=every,
                    **limits,
                )
                for loss in losses
            ]
            rows += [
                {"code": name, "check every": every, "loss": loss, **rate_cells(stats)}
                for loss, stats in zip(losses, found, strict=True)
            ]
            rates, ends = (
                np.array([each.failure_rate for each in found]),
                np.array([each.interval for each in found]),
            )
            axes.errorbar(losses, rates, abs(ends.T - rates), marker="o", capsize=2, label=name)
            run.table("Failures of 3 rounds at p = 0.001", rows, show=False)
        axes.set(
            xlabel="Loss before each gate",
            title=f"A check every {'round' if every == 1 else 'third round'}",
        )
    figure.axes[0].set(ylabel="Logical error rate")
    figure.axes[0].legend()
    run.table("Failures of 3 rounds at p = 0.001", rows)
    run.figure(figure)
