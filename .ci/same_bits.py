"""Record decoders, shots and answers with one build, or check that another gives those answers.

Checking needs no stim, which has no wheel for aarch64.
"""

import pickle
import platform
import runpy
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import hgp_fast as hf
from hgp_fast import _kernels
from hgp_fast._circuits.noise import NAMED
from hgp_fast._circuits.schedules import timetable_of

Case = tuple[Any, str, dict[str, Any]]  # an object, its method, and the arguments


class Search:
    def layers(self, code: hf.CssCode) -> list[Any]:
        return [each.astype(np.int64) for each in timetable_of(code, None, NAMED["circuit"]).layers]


def cases() -> Iterator[Case]:
    rng, code = np.random.default_rng(0), hf.bundled_code("peg34_900")
    hx, hz = ((rng.random((300, code.n)) < 0.04) @ checks.T % 2 for checks in (code.hx, code.hz))
    for method in (None, "ssf", "ssf_2", "bp+ssf", "ssf+repair"):
        yield hf.Decoder(code, method, error_rate=0.04), "decode_batch", {"syndromes": hx}
    yield hf.FaultDecoder(code.hx, error_rate=0.04), "decode_batch", {"syndromes": hx}
    both = {"hx_syndromes": hx, "hz_syndromes": hz}
    yield hf.PauliDecoder(code, error_rate=0.06), "decode_batch", both
    small = hf.HgpCode(hf.peg(12, 3, 4, seed=1))
    for rate, erased in ((0.005, 0), (0.015, 0.8)):
        circuit = hf.memory_circuit(small, rounds=3, error_rate=rate, erasure_fraction=erased)
        events, decoder = circuit.compile_detector_sampler().sample(200), hf.CircuitDecoder(circuit)
        for shots in (events, events[:3]):  # a SIMD batch, and single shots
            yield decoder, "predict_batch", {"events": shots, "return_gaps": True}
    published = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "css_codes.py"))
    for css in (published["bicycle"](6, 6)[0], hf.HgpCode(hf.peg(8, 3, 4))):
        yield Search(), "layers", {"code": published["shuffled"](css, 1)}


def answer(subject: Any, method: str, arguments: dict[str, Any]) -> list[bytes]:
    return [np.asarray(each).tobytes() for each in getattr(subject, method)(**arguments)]


if __name__ == "__main__":
    path = Path(sys.argv[1])
    if sys.argv[2:] == ["--record"]:
        path.write_bytes(pickle.dumps([(case, answer(*case)) for case in cases()]))
        sys.exit()
    recorded = pickle.loads(path.read_bytes())
    build = f"{Path(hf.__file__).parents[1].name}, {platform.machine()}, {_kernels.INSTRUCTION_SET}"
    if differing := [case[0] for case, expected in recorded if answer(*case) != expected]:
        sys.exit(f"{build}: other bits from {differing}")
    print(f"{build}: the same bits in {len(recorded)} cases")
