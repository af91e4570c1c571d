"""Small circuits and error models, with their exact answers."""

import numpy as np
import stim
from helpers import repetition

import hgp_fast as hf
from hgp_fast._circuits.models import faults_of
from hgp_fast._model.faults import merged


def effects_of(source):
    """Each fault's events, flips and probability, by stim alone."""
    dem = source.detector_error_model() if isinstance(source, stim.Circuit) else source
    errors = [each for each in dem.flattened() if each.type == "error"]
    detectors = dem.num_detectors
    effects = np.zeros((len(errors), detectors + dem.num_observables), dtype=bool)
    for row, error in zip(effects, errors, strict=True):
        for target in error.targets_copy():
            row[target.val + detectors * target.is_logical_observable_id()] ^= True
    rates = np.array([each.args_copy()[0] for each in errors])
    return *np.hsplit(effects, [detectors]), rates


def as_numbers(rows):
    return rows @ (1 << np.arange(rows.shape[1]))


def exact_tables(source):
    """By [flips, events] as numbers: the total probability, and the least cost in nats."""
    events, flips, rates = effects_of(source)
    index = np.arange(1 << events.shape[1] + flips.shape[1])
    chances, costs = (index == 0).astype(float), np.where(index, np.inf, 0)
    by_effect = {}
    for effect, rate in zip(as_numbers(np.hstack([events, flips])), rates, strict=True):
        by_effect[effect] = rate + (1 - 2 * rate) * by_effect.get(effect, 0)
    for effect, rate in by_effect.items():
        chances = (1 - rate) * chances + rate * chances[index ^ effect]
        costs = np.minimum(costs, costs[index ^ effect] + np.log(1 / rate - 1))
    return chances.reshape(-1, 1 << events.shape[1]), costs.reshape(-1, 1 << events.shape[1])


def dem_of(effects, rates, detectors):
    names = np.array([f"D{d}" if d < detectors else f"L{d - detectors}" for d in range(200)])
    lines = [
        f"error({rate}) {' '.join(names[row.nonzero()])}"
        for rate, row in zip(rates, effects, strict=True)
    ]
    last = f"detector D{detectors - 1}\nlogical_observable L{effects.shape[1] - detectors - 1}"
    return stim.DetectorErrorModel("\n".join([*lines, last]))


def random_model(rng, css):
    """On 12 detectors. Now and then a joint fault has observables that its parts do not."""
    effects = rng.random((24, 14)) < 0.3
    if css:
        effects[:12, 6:12] = effects[12:, :6] = effects[12:, 12:] = False
        joint = effects[rng.integers(12, size=20)] ^ effects[rng.integers(12, 24, size=20)]
        joint[:, 12] ^= rng.random(20) < 0.1
        effects = np.vstack([effects, joint])
    return dem_of(effects, 10 ** rng.uniform(-3.5, -1.5, len(effects)), 12)


def random_circuit(rng, css):
    """Noisy gates and then their inverses, so that every measurement is deterministic."""
    gates = stim.Circuit()
    for _ in range(14):
        if not css:
            gates.append(rng.choice(["H", "S", "SQRT_X"]), [rng.integers(12)])
        gates.append("CX", rng.choice(12, 2, replace=False))
    circuit = stim.Circuit("R 0 1 2 3 4 5\nRX 6 7 8 9 10 11")
    for gate in gates + gates.inverse():
        circuit.append(gate)
        circuit.append(
            "DEPOLARIZE2" if gate.name == "CX" else "DEPOLARIZE1", gate.targets_copy(), 0.002
        )
    circuit += stim.Circuit("M 0 1 2 3 4 5\nMX 6 7 8 9 10 11\nOBSERVABLE_INCLUDE(0) rec[-12]")
    return circuit + stim.Circuit("\n".join(f"DETECTOR rec[-{k}]" for k in range(1, 12)))


def whole_model_predictions(source, events):
    faults = merged(faults_of(source))
    decoder = hf.FaultDecoder(faults.detectors, error_rate=faults.rates)
    return decoder.decode_batch(events) @ faults.observables.T % 2


def lattice_surgery(rate):
    """Two patches of distance 3 are measured apart and then merged, which gives their ZZ."""
    code = hf.HgpCode(repetition(3), repetition(6))
    seam, seam_checks = [20, 25], [2, 7, 12]
    checks = [("X", at, row) for at, row in enumerate(code.hx.tolil().rows)]
    checks += [("Z", at, row) for at, row in enumerate(code.hz.tolil().rows)]
    lines, last, count = [f"R {' '.join(map(str, range(28)))}", "RX 20 25"], {}, 0

    def records(places):
        return " ".join(f"rec[{place - count}]" for place in places)

    for is_merged in (False, False, True, True, True):
        for kind, at, qubits in checks:
            is_seam = kind == "Z" and at in seam_checks
            if is_seam and not is_merged:
                continue
            lines.append(f"R{kind} 28")
            for qubit in (each for each in qubits if is_merged or each not in seam):
                pair = f"28 {qubit}" if kind == "X" else f"{qubit} 28"
                lines += [f"CX {pair}", f"DEPOLARIZE2({rate}) {pair}"]
            lines.append(f"M{kind}({rate}) 28")
            count += 1
            if (kind, at) in last:
                lines.append(f"DETECTOR {records([last[kind, at], count - 1])}")
            elif kind == "Z":
                lines.append(f"{'OBSERVABLE_INCLUDE(0)' if is_seam else 'DETECTOR'} rec[-1]")
            last[kind, at] = count - 1
    lines.append(f"M({rate}) {' '.join(map(str, range(28)))}")
    first, count = count, count + 28
    for kind, at, qubits in checks[12:]:
        lines.append(f"DETECTOR {records([last[kind, at], *(first + each for each in qubits)])}")
    lines.append(f"OBSERVABLE_INCLUDE(1) {records([first, first + 6, first + 12])}")
    return stim.Circuit("\n".join(lines))


def without_resets(checks, logical, rounds, rate, others=None):
    """A Z memory with flips of the data and the results, whose ancillas are never reset.

    `others` are X checks, which get detectors too.
    """
    qubits, count = checks.shape[1], len(checks) + (0 if others is None else len(others))
    data = " ".join(map(str, range(qubits)))
    lines = [f"X_ERROR({rate}) {data}" if others is None else f"DEPOLARIZE1({rate}) {data}"]
    lines += [f"CX {qubit} {qubits + check}" for check, qubit in np.argwhere(checks)]
    for check, qubit in np.argwhere([] if others is None else others):
        lines.append(f"XCX {qubit} {qubits + len(checks) + check}")
    lines += [f"M({rate}) " + " ".join(str(qubits + each) for each in range(count))]
    one = "\n".join(lines) + "\nSHIFT_COORDS(1)\n"

    def detectors(among, *rounds_back):
        backs = ([each - count * back for back in rounds_back] for each in range(among))
        return "".join("DETECTOR(0) " + " ".join(f"rec[{b}]" for b in own) + "\n" for own in backs)

    text = one + detectors(len(checks), 1) + one + detectors(count, 1)
    text += f"REPEAT {rounds - 2} {{\n{one}{detectors(count, 1, 3)}}}\nM({rate}) {data}\n"
    for check, row in enumerate(checks):
        backs = [*np.flatnonzero(row), check - count, check - 2 * count]
        text += "DETECTOR(1) " + " ".join(f"rec[{b - qubits}]" for b in backs) + "\n"
    records = (f"rec[{qubit - qubits}]" for qubit in np.flatnonzero(logical))
    return stim.Circuit(text + "OBSERVABLE_INCLUDE(0) " + " ".join(records))
