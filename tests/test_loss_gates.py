"""Lost atoms under every gate and pulse."""

import itertools

import numpy as np
import pytest
import stim
from helpers import repetition
from loss_truth import true_shots

import hgp_fast as hf
from hgp_fast._circuits.decoding_model import LossyModel
from hgp_fast._circuits.loss.css_frames import paulis_after_gates
from hgp_fast._circuits.loss.program import Program

UNITARY = {name: gate for name, gate in stim.gate_data().items() if gate.is_unitary}
ONE = sorted(name for name, gate in UNITARY.items() if gate.is_single_qubit_gate)
TWO = sorted(name for name, gate in UNITARY.items() if gate.is_two_qubit_gate)
CONTROLLED = ["CX", "CY", "CZ", "XCX", "XCY", "XCZ", "YCX", "YCY", "YCZ"]
SITE = "I_ERROR[loss](0)"


def inverse(name):
    return stim.gate_data(name).inverse.name


def mirrored(rng, gate):
    """Random gates and their inverses, with pulses. Twice, with an end to the qubits in between."""
    bases, lines = rng.choice(list("XYZ"), 6), []
    lines += [f"R{basis} {qubit}" for qubit, basis in enumerate(bases)]
    for end in (rng.choice(["M", "MR", "HERALDED_ERASE[loss_check](0)"]), "M"):
        steps = []
        for name in rng.choice([gate, gate, rng.choice(TWO)], 4):
            steps.append((name, *rng.permutation(6 if rng.random() < 0.5 else 3)[:2]))
            steps += [(rng.choice(ONE), rng.integers(6))]
        for name, *qubits in [*steps, *((inverse(name), *rest) for name, *rest in steps[::-1])]:
            on = " ".join(map(str, qubits))
            lines += [f"{SITE} {qubits[0]}", f"{name} {on}"]
            # Pulses flip signs alone, so the results stay certain.
            lines += [f"{rng.choice(list('XYZ'))} {each}" for each in qubits if rng.random() < 0.5]
        for qubit, basis in enumerate(bases):
            lines += [f"{end}{basis * (end[0] == 'M')} {qubit}", "DETECTOR rec[-1]"]
    return [*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]


def dressed(rng, gate, circuit):
    """Each CX as the gate between random Cliffords on one qubit, and pulses."""
    tableaus = {name: UNITARY[name].tableau for name in ONE}
    ways = []  # The Cliffords before, on the control and the target; then those after.
    for names in itertools.product(ONE, repeat=2):
        before = tableaus[names[0]] + tableaus[names[1]]
        after = UNITARY["CX"].tableau * (UNITARY[gate].tableau * before).inverse()
        outputs = [[after.x_output(side), after.z_output(side)] for side in (0, 1)]
        if not any(each[1 - side] for side in (0, 1) for each in outputs[side]):
            for side, (x, z) in enumerate(outputs):
                own = stim.Tableau.from_conjugated_generators(
                    xs=[x[side : side + 1] * x.sign], zs=[z[side : side + 1] * z.sign]
                )
                names += tuple(name for name in ONE if tableaus[name] == own)
            ways.append(names)
    lines = []
    for step in circuit.flattened():
        for pair in step.target_groups() if step.name == "CX" else []:
            one, other = (each.value for each in pair)
            way, pulse = ways[rng.integers(len(ways))], rng.choice(list("IXYZ"))
            lines += [f"{way[0]} {one}", f"{way[1]} {other}", f"{SITE} {one} {other}"]
            lines += [f"{gate} {one} {other}", f"{way[2]} {one}", f"{way[3]} {other}"]
            lines.append(f"{pulse} {rng.choice([one, other])}")
        if step.name not in ("CX", "I_ERROR"):
            lines.append(str(step))
    return lines


def memory():
    code = hf.HgpCode(repetition(3))
    return hf.memory_circuit(code, rounds=3, error_rate=0, loss_rate=0.01, loss_check_every=2)


def single_losses(lines, every=1):
    sites = [(at, qubit) for at, line in enumerate(lines) for qubit in line.split()[1:]]
    for at, qubit in [each for each in sites if lines[each[0]].startswith(SITE)][::every]:
        own = [*lines[:at], f"I_ERROR[loss](1) {qubit}", *lines[at:]]
        yield stim.Circuit("\n".join(line for line in own if not line.startswith(SITE)))


def span(rows):
    """A reduced basis, by plain elimination."""
    basis = []
    for row in (int.from_bytes(np.packbits(each).tobytes(), "big") for each in rows):
        for known in basis:
            row = min(row, row ^ known)
        if row:
            basis = [min(known, known ^ row) for known in basis] + [row]
    return sorted(basis)


def check_envelope(circuit):
    """Returns whether the raised faults leave anything out."""
    events, flips, lost = hf.sample(circuit, 48, seed=0)
    model = LossyModel(circuit).loss
    effects = np.vstack([model.faults.detectors.toarray(), model.faults.observables.toarray()]).T
    reports = lost[:1].view(np.uint8)
    assert (lost == reports).all() and reports.any()
    raised = effects[(reports @ model.reports.raised)[0] > 0.01]
    left = np.hstack([events, flips]) ^ reports @ model.happened @ effects % 2
    assert span([*raised, *left]) == span(raised), circuit
    return len(span(raised)) < len(span(effects))


@pytest.mark.parametrize("gate", TWO)
def test_every_single_loss_lies_within_the_faults_that_are_raised(gate):
    rng = np.random.default_rng(TWO.index(gate))
    circuits = list(single_losses(mirrored(rng, gate)))
    if gate in CONTROLLED or gate.startswith("SQRT"):
        circuits += single_losses(dressed(rng, gate, memory()), 29)
    assert sum(map(check_envelope, circuits)) > len(circuits) / 3 or gate == "II"


@pytest.mark.parametrize("gate", [*CONTROLLED[::2], "SQRT_XX", "CXSWAP", "ISWAP"])
def test_the_sampler_gives_what_stim_gives_without_those_gates(gate):
    rng = np.random.default_rng(1)
    is_css = gate in CONTROLLED
    lines = dressed(rng, gate, memory()) if is_css else mirrored(rng, gate)
    for circuit in single_losses(lines, 41 if is_css else 5):
        assert not is_css or paulis_after_gates(Program(circuit)) is not None
        ours = np.hstack(hf.sample(circuit, 64, seed=0))
        truth = np.hstack(true_shots(circuit, 32, 0))
        assert span(ours ^ truth[0]) == span(truth ^ truth[0])


def echoed(distance, rounds, pulse):
    circuit, layers = stim.Circuit(), 0
    plain = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=0.001,
    )
    for step in plain.flattened():
        if step.name == "CX":
            circuit.append("I_ERROR", step.targets_copy(), 0.01, tag="loss")
        circuit.append(step)
        layers += step.name == "CX"
        if step.name == "CX" and layers % 2:
            circuit.append(pulse, list(plain.get_final_qubit_coordinates()))
    return circuit


def test_with_echo_pulses_failures_fall_with_the_distance():
    found = [hf.simulate(echoed(d, 3, "Y"), shots=6000).failures for d in (3, 5)]
    assert found[0] > 30 and found[1] < 0.7 * found[0]


@pytest.mark.parametrize("window", [None, 4])
def test_missed_pulses_are_taken_off_in_every_call(window):
    circuit = echoed(3, 12, "X")
    decoder, shots = hf.CircuitDecoder(circuit, window=window), hf.sample(circuit, 200, seed=2)
    expected, stream = decoder.predict_batch(shots.events, lost=shots.lost), decoder.stream(200)
    for events, lost in zip(*(np.array_split(each, 9, axis=1) for each in shots[::2]), strict=True):
        stream.push(events, lost=lost)
    assert (stream.finish() == expected).all() and (expected != shots.flips).sum() < 50
    if not window:
        errors = np.zeros((20, decoder.error_model.num_errors), dtype=bool)
        for shot, row in enumerate(errors):
            row[decoder.explain(shots.events[shot], lost=shots.lost[shot])] = True
        replayed = decoder.error_model.compile_sampler().sample(
            20, recorded_errors_to_replay=errors
        )
        assert (replayed[0] == shots.events[:20]).all() and (replayed[1] == expected[:20]).all()
