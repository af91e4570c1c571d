"""One of every public type, with every optional part. It runs on any release.

`python stored_objects.py FILE` writes the fixture of the release that is installed.
"""

import inspect
import pickle
import sys
from functools import partial
from pathlib import Path

import numpy as np
import stim

import hgp_fast as hf
import hgp_fast.sinter

SEED = [[1, 1, 0], [0, 1, 1]]
MODEL = "error(0.1) D0 L0\nrepeat 9 {\nerror(0.1) D0 D1\nerror(0.1) D1 L0\nshift_detectors 1\n}"
ADAPTER_CALLS = ["code_capacity_circuit", "decoders", "samplers"]
LOSSY = (
    "I_ERROR[loss](0.2) 0\nX_ERROR(0.1) 0 1\nM 0 1\n"
    "DETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
)


def objects():
    code, model, adapter = hf.HgpCode(SEED), stim.DetectorErrorModel(MODEL), hgp_fast.sinter
    decoder = hf.Decoder(code, "bp+ssf+repair", error_rate=np.full(13, 0.05), bp_rounds=3)
    found = {
        "code": code,
        "two seeds": hf.HgpCode(SEED, [[1, 1]]),
        "decoder": decoder,
        "result": decoder.decode_detailed([1, 0, 0, 0, 0, 0]),
        "stats": hf.simulate(code, error_rate=0.1, shots=200, workers=1),
        "sinter decoders": adapter.decoders(),
        "sinter options": adapter.SinterDecoder("bp+repair", bp_rounds=3),
        "calls": [
            partial(getattr(module, name))
            for module, names in ((hf, hf.__all__), (adapter, ADAPTER_CALLS))
            for name in names
            if inspect.isfunction(getattr(module, name, None))
        ],
    }
    if hasattr(hf, "CircuitDecoder"):
        pauli = hf.PauliDecoder(code, error_rate=(0.01, 0.02, 0.03))
        found |= {
            "circuit decoder": hf.CircuitDecoder(model, "bp+repair", bp_rounds=3),
            "fault decoder": hf.FaultDecoder(model),
            "pauli decoder": pauli,
            "pauli correction": pauli.decode(hx_syndrome=[1, 0, 0, 0, 0, 0], hz_syndrome=[0] * 6),
        }
    if hasattr(hf, "estimate"):
        gaps = hf.simulate(model, shots=200, rounds=9, gaps=True, max_failures=150, workers=1)
        found |= {
            "gaps": gaps,
            "post-selected": gaps.post_selected(min_gap=1),
            "gap count": gaps.gap_counts[0],
            "estimate": hf.estimate(code, error_rate=1e-4, precision=5, workers=1),
            "sinter gaps": adapter.SinterDecoder(min_gap=2, both_bases=False),
        }
    if hasattr(hf, "CssCode"):
        window = {"window": 4, "commit": 1, "detector_rounds": list(range(10))}
        found |= {
            "css code": hf.CssCode(code.hx, code.hz),
            "window": hf.CircuitDecoder(model, **window),
            "loss": hf.CircuitDecoder(stim.Circuit(LOSSY)),
            "shots": hf.sample(stim.Circuit(LOSSY), 5, seed=1),
            "sinter window": adapter.SinterDecoder(**window),
            "sinter sampler": adapter.SinterSampler("bp+repair", window=4),
        }
    if hasattr(hf, "Noise"):
        found["noise"] = hf.Noise(idle=0.1, measure=5, bias=[1, 2, 30])
    return found


def behaviour(value):
    """Plain data that says what the object holds or does. Decoders get inputs with one answer."""
    kind = type(value).__name__
    if isinstance(value, dict):
        return {key: behaviour(each) for key, each in value.items()}
    if isinstance(value, partial):
        return value.func.__name__
    if isinstance(value, tuple | list):
        return [kind, *map(behaviour, value)]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if hasattr(value, "__dataclass_fields__"):
        return {name: behaviour(getattr(value, name)) for name in value.__dataclass_fields__}
    if kind.endswith("Code"):
        return [kind, value.hx.toarray().tolist(), value.hz.toarray().tolist()]
    if kind == "SinterDecoder":
        circuit = hgp_fast.sinter.code_capacity_circuit(hf.HgpCode(SEED), error_rate=0.01)
        is_windowed = getattr(value, "_sliding", None)
        model = stim.DetectorErrorModel(MODEL) if is_windowed else circuit.detector_error_model()
        events = np.zeros((1, (model.num_detectors + 7) // 8), dtype=np.uint8)
        compiled = value.compile_decoder_for_dem(dem=model)
        return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events).tolist()
    if kind == "SinterSampler":
        import sinter

        task = sinter.Task(circuit=stim.Circuit(LOSSY))
        return value.compiled_sampler_for_task(task).sample(3).shots
    if kind == "CircuitDecoder":
        reports = {"lost": [1, 0]} if "lost atoms" in repr(value) else {}
        events = np.arange(value.num_detectors) == 0
        return [value.method, "windows" in repr(value), value.predict(events, **reports).tolist()]
    if kind == "PauliDecoder":
        return behaviour(value.decode(hx_syndrome=[1, 0, 0, 0, 0, 0], hz_syndrome=[0] * 6))
    if kind.endswith("Decoder"):
        return [value.method, value.decode(np.arange(6 if kind == "Decoder" else 10) == 0).tolist()]
    return value


if __name__ == "__main__":
    made = objects()
    Path(sys.argv[1]).write_bytes(pickle.dumps({"objects": made, "did": behaviour(made)}, 0))
