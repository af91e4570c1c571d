"""The adapters, each through its host and beside the host's own decoder. See `.ci/run hosts`."""

import asyncio
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import stim
from helpers import ROOT, blocks, run_python

import hgp_fast as hf

CODE = hf.HgpCode(hf.peg(12, 3, 4, seed=1))
CIRCUIT = hf.memory_circuit(CODE, rounds=2, error_rate=0.005)
MODEL = CIRCUIT.detector_error_model()
SURFACE = stim.Circuit.generated(
    "surface_code:rotated_memory_z",
    distance=5,
    rounds=3,
    after_clifford_depolarization=0.01,
    before_measure_flip_probability=0.01,
)
MODULES = {
    "bloqade": "bloqade.decoders",
    "deltakit": "deltakit_decode",
    "deq": "deq.runtime",
    "cudaq": "cudaq_qec",
}


def adapter(host):
    return pytest.importorskip(MODULES[host]), pytest.importorskip(f"hgp_fast.{host}")


def failures(predictions, flips):
    return int((np.asarray(predictions) != flips).any(axis=1).sum())


@pytest.mark.parametrize("host", MODULES)
def test_the_guides_example(host):
    adapter(host)
    examples = blocks(ROOT / "docs" / "embedding.md", "python")
    [example] = [each for each in examples if f"hgp_fast.{host}" in each]
    assert len([line for line in example.splitlines() if line]) < 10
    exec(example, {})


def test_bloqade_beside_its_own_decoder():
    host, ours = adapter("bloqade")
    # One basis, since the host's decoder takes a second a shot on both.
    circuit = hf.memory_circuit(CODE, rounds=2, error_rate=0.005, both_bases=False)
    model = circuit.detector_error_model()
    events, flips, _ = hf.sample(circuit, 500, seed=1)
    decoder = ours.BloqadeDecoder(model, threads=2)
    found = decoder.decode(events.astype(bool))
    assert isinstance(decoder, host.BaseDecoder) and found.dtype == bool
    assert (found == hf.CircuitDecoder(model).predict_batch(events)).all()
    theirs = host.BpOsdDecoder(model, max_iter=10, ms_scaling_factor=0.75, schedule="serial")
    mine, osd, none = (failures(each, flips) for each in (found, theirs.decode(events), False))
    assert 0 < 2 * mine < osd < none / 2
    assert (decoder.decode(events[7]) == found[7]).all()
    assert decoder.decode(events[:0]).shape == (0, CODE.k)
    assert (pickle.loads(pickle.dumps(decoder)).decode(events) == found).all()


def test_bloqades_confidence_is_the_gap_and_0_after_a_halt():
    _, ours = adapter("bloqade")
    model = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.2) D0\ndetector D1")
    decoder = ours.BloqadeDecoder.instantiate(model)
    flips, scores = decoder.decode_confidence(np.array([[1, 0], [0, 1]], dtype=bool))
    assert not flips[0, 0] and scores == pytest.approx([np.log(9 / 4), 0], abs=0.1)
    flips, score = decoder.decode_confidence(np.array([True, False]))
    assert flips.shape == (1,) and score == scores[0]


def test_bloqade_passes_settings_on():
    _, ours = adapter("bloqade")
    events = hf.sample(CIRCUIT, 300, seed=1).events
    apart = ours.BloqadeDecoder(MODEL, both_bases=False, effort=2).decode(events)
    assert (
        apart == hf.CircuitDecoder(MODEL, both_bases=False, effort=2).predict_batch(events)
    ).all()
    assert (apart != ours.BloqadeDecoder(MODEL).decode(events)).any()
    with pytest.raises(TypeError, match="max_iter"):
        ours.BloqadeDecoder(MODEL, max_iter=5)


def test_deltakit_beside_its_own_decoder():
    host, ours = adapter("deltakit")
    import deltakit_stim

    circuit = deltakit_stim.Circuit(str(SURFACE))
    graph, logicals, trimmed = host.utils.parse_stim_circuit(circuit, trim_circuit=False)
    decoders = [
        host.PyMatchingDecoder(graph, logicals),
        ours.DeltakitDecoder(graph, logicals),
        ours.DeltakitDecoder.from_circuit(trimmed, effort=2),
    ]
    managers = [host.analysis.StimDecoderManager(trimmed, each, seed=1) for each in decoders]
    matching, on_its_graph, correlated = (each.run_batch_shots(10_000)[1] for each in managers)
    assert matching > 200 and on_its_graph < 1.1 * matching and correlated < 0.85 * matching
    assert managers[1].get_reporter_results()["decoder"] == "hgp_fast"
    assert managers[1].run_single_shot() in (True, False)


@pytest.mark.parametrize("kind", ["hypergraph", "graph", "multigraph"])
def test_deltakits_four_calls_agree_and_explain_the_syndrome(kind):
    host, ours = adapter("deltakit")
    import deltakit_stim
    from deltakit_core.decoding_graphs import DecodingHyperMultiGraph, OrderedSyndrome

    circuit = CIRCUIT if kind == "hypergraph" else SURFACE
    decoder = ours.DeltakitDecoder.from_circuit(circuit)
    graph, logicals = decoder.decoding_graph, decoder.logicals
    if kind == "graph":
        theirs = deltakit_stim.Circuit(str(circuit))
        graph, logicals, _ = host.utils.parse_stim_circuit(theirs, False, False)
    elif kind == "multigraph":
        graph = DecodingHyperMultiGraph(2 * list(graph.edge_records.items()))
        logicals = [{(edge, copy) for edge in each for copy in (0, 1)} for each in logicals]
    decoder, events = ours.DeltakitDecoder(graph, logicals), hf.sample(circuit, 20, seed=1).events
    flips = decoder.decode_batch_to_logical_flip(events)
    corrections = decoder.decode_batch_to_full_correction(events)
    for row, own_flips, bits in zip(events, flips, corrections, strict=True):
        syndrome = OrderedSyndrome.from_bitstring(row)
        edges = decoder.decode_to_full_correction(syndrome)
        assert set(graph.error_to_syndrome(edges)) == set(syndrome)
        assert list(edges) == [graph.edges[each] for each in np.flatnonzero(bits)]
        assert [len(set(edges) & each) % 2 for each in logicals] == own_flips.tolist()
        assert decoder.decode_to_logical_flip(syndrome) == tuple(own_flips)
    padded = np.pad(events, [(0, 0), (0, len(graph.boundaries))], constant_values=1)
    assert (decoder.decode_batch_to_logical_flip(padded) == flips).all()


def test_deltakit_runs_its_loop_on_a_circuit_and_refuses_what_it_cannot_read():
    host, ours = adapter("deltakit")
    from deltakit_core.decoding_graphs import DecodingHyperEdge, DecodingHyperGraph

    decoder = ours.DeltakitDecoder.from_circuit(CIRCUIT)
    assert 0 < host.analysis.run_decoding_on_circuit(CIRCUIT, 1000, decoder)["fails"] < 100
    with pytest.raises(ValueError, match="there is no detector 9999; expected one from 0 to 431"):
        decoder.decode_to_logical_flip([9999])
    with pytest.raises(ValueError, match="expected only edges of the graph"):
        ours.DeltakitDecoder(decoder.decoding_graph, [{DecodingHyperEdge([0, 431])}])
    with pytest.raises(ValueError, match="expected a p_err"):
        ours.DeltakitDecoder(DecodingHyperGraph([(0,), (0, 1)]), [{DecodingHyperEdge([0])}])


def deq_program(code, rate):
    """Depolarized data, one perfect round of all checks, and a readout in Z."""

    def paulis(name, matrix):
        return ["*".join(f"{name}{each}" for each in row) for row in matrix.tolil().rows]

    data, checks = " ".join(map(str, range(code.n))), paulis("X", code.hx) + paulis("Z", code.hz)
    pairs = zip(paulis("X", code.lx), paulis("Z", code.lz), strict=True)
    readouts = [" ".join(f"rec[{at - code.n}]" for at in row) for row in code.lz.tolil().rows]
    lines = [
        f"CODE Product [[{code.n},{code.k}]] {{",
        *(f"LOGICAL {x} {z}" for x, z in pairs),
        f"STABILIZER {' '.join(checks)}\n}}",
        f"GADGET Prepare {{\nR {data}\nMPP {' '.join(paulis('X', code.hx))}",
        f"OUTPUT Product {data}\n}}",
        f"GADGET Idle {{\nINPUT Product {data}\nDEPOLARIZE1({rate}) {data}",
        f"MPP {' '.join(checks)}\nOUTPUT Product {data}\n}}",
        f"GADGET Measure {{\nINPUT Product {data}\nM {data}",
        *(f"READOUT {each}" for each in readouts),
        "}\nPROGRAM Memory {\nPrepare 0\nIdle 0\nMeasure 0\n}",
    ]
    return "\n".join(lines)


async def deq_failures(host, sampler, shots, **decoder):
    from deq.proto.coordinator_pb2 import Outcomes

    count = 0
    async with host.Runtime(coordinator="monolithic", controller="jit", **decoder) as runtime:
        jit = runtime.jit_controller
        await jit.load_library(sampler.library)
        for shot in shots:
            numbers = [await jit.execute(each) for each in sampler.instructions]
            pieces = zip(numbers, sampler.split_outcomes(shot.outcomes), strict=True)
            found = await jit.batch_decode([Outcomes(gid=at, outcomes=bits) for at, bits in pieces])
            count += any(found[-1].readouts.data)
            await jit.reset()
    return count


def test_deq_beside_its_own_decoder():
    host, ours = adapter("deq")
    program = deq_program(hf.HgpCode(hf.peg(8, 3, 4, seed=1)), 0.06)
    sampler = host.Sampler.from_source(program, "Memory", seed=1)
    shots = sampler.sample(300)
    mine, relay, none = (
        asyncio.run(deq_failures(host, sampler, shots, **each))
        for each in (
            {"decoder": "python", "decoder_config": ours.decoder_config(effort=2)},
            {"decoder": "relay-bp"},
            {"decoder": "naive"},
        )
    )
    assert 0 < mine < 1.1 * relay < none / 2


def test_deqs_own_suite_passes():
    _, ours = adapter("deq")
    result = run_python("-m", "deq.runtime", "test", "python-decoder", "--file", ours.__file__)
    assert result.returncode == 0, result.stdout + result.stderr


def test_deqs_priors_may_be_0_or_above_a_half_and_change_for_one_shot():
    _, ours = adapter("deq")
    edges = [([0], 0.1), ([0, 1], 0.0), ([1], 0.2), ([2], 0.9), ([2, 3], 0.1), ([3], 0.1)]
    edges = [SimpleNamespace(vertices=each, probability=rate) for each, rate in edges]
    decoder = ours.Decoder(SimpleNamespace(vertex_num=4, hyperedges=edges), {})
    assert decoder.decode([0, 1, 2]) == [0, 2, 3]
    assert decoder.decode([0, 1, 2], reweights=[(1, 0.4)]) == [1, 3]
    assert decoder.decode([], reweights=[(3, 1.0)]) == [3, 4, 5]
    assert decoder.decode([0, 1]) == [0, 2]
    with pytest.raises(ValueError, match="there is no vertex 4"):
        decoder.decode([4])
    with pytest.raises(ValueError, match="effort must be"):
        ours.decoder_config(effort=0)


def test_cudaq_beside_its_own_decoder():
    host, _ = adapter("cudaq")
    events, flips, _ = hf.sample(SURFACE, 10_000, seed=1)
    model = SURFACE.detector_error_model(decompose_errors=True)
    ours = host.get_decoder("hgp_fast", str(model), effort=2, threads=2)
    lines = [line.partition(" ") for line in str(model.flattened()).splitlines()]
    edges = "\n".join(f"{name} {each}" for name, _, rest in lines for each in rest.split("^"))
    theirs = host.get_decoder("pymatching", edges, merge_strategy="independent")
    found, matched = (each.decode_batch(events.astype(float)) for each in (ours, theirs))
    assert found.converged.all()
    assert 100 < failures(found.result, flips) < 0.9 * failures(matched.result, flips)
    assert ours.decode(events[3].tolist()).result.tolist() == found.result[3].tolist()
    assert len(ours.decode_batch([])) == 0


def test_cudaq_gets_faults_for_a_bare_matrix_and_clear_refusals():
    host, _ = adapter("cudaq")
    checks = np.array([[1, 1, 0], [0, 1, 1], [0, 0, 0]], dtype=np.uint8)
    decoder = host.get_decoder("hgp_fast", checks, error_rate_vec=[0.001, 0.2, 0.2])
    found = decoder.decode_batch([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
    assert found.result[0].tolist() == [0, 1, 1] and found.converged.tolist() == [True, False]
    with pytest.raises(ValueError, match=r"0 and 1|0 or 1"):
        decoder.decode([0.7, 0, 0])
    with pytest.raises(ValueError, match="expected error_rate_vec"):
        host.get_decoder("hgp_fast", checks)
    with pytest.raises(ValueError, match="for every fault"):
        host.get_decoder("hgp_fast", checks, error_rate_vec=[0.1] * 3, O=checks[:, :2])
