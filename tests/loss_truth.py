"""Lost atoms by their definition: a stim circuit for each shot. It uses nothing of hgp_fast."""

import numpy as np
import stim


def true_shots(circuit, shots, seed):
    """Events, flips and reports."""
    rng, records, reports = np.random.default_rng(seed), [], []
    lines = [
        (
            each.name,
            each.tag,
            each.gate_args_copy(),
            [t.value for t in each.targets_copy()],
            str(each),
        )
        for each in circuit.flattened()
        if each.name not in ("DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "TICK")
    ]
    for _ in range(shots):
        text, lost, flags, void = [], set(), [], []
        for name, tag, numbers, qubits, line in lines:
            gate = stim.gate_data(name)
            if tag == "loss":
                lost.update(np.array(qubits)[rng.random(len(qubits)) < numbers[0]].tolist())
            elif gate.is_unitary:
                size = 1 + gate.is_two_qubit_gate
                groups = (qubits[at : at + size] for at in range(0, len(qubits), size))
                text.append(
                    " ".join([name, *(str(q) for g in groups if lost.isdisjoint(g) for q in g)])
                )
            else:
                text.append(line)
            if gate.produces_measurements:
                flags += [
                    qubit in lost and name[:2] != "MP" and (name[0] == "M" or tag == "loss_check")
                    for qubit in qubits
                ]
                void += [name[0] == "M"] * len(qubits)
            if tag == "loss_check":
                replaced = " ".join(str(qubit) for qubit in qubits if qubit in lost)
                text += [f"R {replaced}", f"X_ERROR(0.5) {replaced}"]
            if gate.is_reset or tag == "loss_check":
                lost.difference_update(qubits)
        [record] = (
            stim.Circuit("\n".join(text)).compile_sampler(seed=int(rng.integers(2**63))).sample(1)
        )
        records.append(np.where(np.array(flags) & void, rng.random(len(flags)) < 0.5, record))
        reports.append(flags)
    converter = circuit.compile_m2d_converter()
    return *converter.convert(measurements=np.array(records), separate_observables=True), np.array(
        reports
    )
