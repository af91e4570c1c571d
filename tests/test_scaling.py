"""The p that labels a circuit, scaling from it, and what hides in tags."""

import numpy as np
import pytest
import stim
from helpers import outside_file, repetition

import hgp_fast as hf
from hgp_fast._circuits.scaling import scaled
from hgp_fast._circuits.text import exact_text

CODE = hf.HgpCode(repetition(3))
END = "\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("noise", ["circuit", "phenomenological"])
@pytest.mark.parametrize("erased", [0, 0.3, 0.9, 1])
@pytest.mark.parametrize("loss", [0, 0.02])
def test_our_own_circuits_know_their_rate(noise, erased, loss):
    def circuit(factor):
        settings = {"noise": noise, "erasure_fraction": erased, "loss_rate": loss * factor}
        return hf.memory_circuit(CODE, rounds=3, error_rate=0.0037 * factor, **settings)

    assert hf.simulate(stim.Circuit(str(circuit(1))), shots=0).error_rate == 0.0037
    hf.simulate(circuit(1), error_rate=0.0074, shots=0)  # with no warning
    assert scaled(circuit(1), 2).approx_equals(circuit(2), atol=1e-12)


def test_loss_alone_is_the_label():
    circuit = hf.memory_circuit(CODE, rounds=3, error_rate=0, loss_rate=0.005)
    assert hf.simulate(circuit, shots=1).error_rate == 0.005


@pytest.mark.parametrize("name, rate", [("surface3_si1000", 0.001), ("bb144_si1000", 0.002)])
def test_si1000_is_labelled_by_its_gates(name, rate, cli):
    path = outside_file(f"{name}.stim", "circuits")
    out = cli(f"simulate {path} --shots 0 -p {rate / 2}")[1]
    assert f"p = {rate} (that of its two-qubit gates) and multiplied by 0.5" in out


@pytest.mark.parametrize(
    "source",
    [
        stim.DetectorErrorModel("error(0.01) L0"),
        stim.Circuit("X_ERROR(0.01) 0 1\nZ_ERROR(0.02) 0" + END),
        stim.Circuit("DEPOLARIZE2(0.01) 0 1 2 3\nDEPOLARIZE2(0.05) 0 1" + END),
    ],
)
def test_scaling_from_a_guess_warns(source):
    with pytest.warns(UserWarning, match=r"p = 0.01 \(a guess.*multiplied by 3;"):
        hf.simulate(source, error_rate=0.03, shots=1)
    hf.simulate(source, shots=1)
    hf.simulate(source, error_rate=0.03, nominal_rate=0.01, shots=1)


def test_each_case_of_a_chain_is_scaled_alike():
    chain = "E(0.1) X0\nELSE_CORRELATED_ERROR(0.25) X1\nELSE_CORRELATED_ERROR(0.2) X2\n"
    circuit = stim.Circuit(f"REPEAT 2 {{\n{chain}MR 0 1 2\n}}")
    for factor in (0.1, 2):
        found = scaled(circuit, factor).compile_sampler(seed=1).sample(400_000).mean(axis=0)
        np.testing.assert_allclose(found, factor * np.tile([0.1, 0.225, 0.135], 2), rtol=0.07)
    with pytest.raises(ValueError, match=r"and its chain would have the probability 1\.15"):
        scaled(circuit, 2.5)


@pytest.mark.parametrize(
    "line",
    [
        *(f"I_ERROR[{tag}](0.1) 0" for tag in ("LOSS", " loss", "atom_loss", "correlated_loss:0")),
        "I_ERROR[leakage](0.1, 0.1) 0",
        "II_ERROR[crosstalk:0.1] 0 1",
        "HERALDED_ERASE[loss-check](0) 0",
        "X_ERROR[Loss](0.1) 0",
        "I[LEAKAGE_TRANSITION_1: (0.1, U-->2)] 0",
        "M[loss_check] 0",
        "S[T] 0",
        "S_DAG[T] 0",
        "I[R_X(theta=0.5*pi)] 0",
        "I[U3(theta=0.1*pi, phi=0*pi, lambda=0*pi)] 0",
    ],
)
def test_what_hides_in_a_tag_is_named(line):
    circuit = stim.Circuit(f"X_ERROR(0.1) 0\nREPEAT 2 {{\n{line}\n}}{END}")
    for call in (hf.CircuitDecoder, hf.lightest_logical, lambda c: hf.sample(c, 1), hf.simulate):
        with pytest.warns(UserWarning) as told:
            call(circuit)
        assert [line[: line.index("]") + 1] in str(each.message) for each in told] == [True]


def test_harmless_tags_stay_quiet():
    lines = "I[idle] 0\nS[Twirl] 0\nTICK[after loss]\nDEPOLARIZE1[from leakage](0.1) 0\nX[echo] 0"
    lines += "\nI_ERROR[leakage](0, 0) 0\nI_ERROR(0.1) 0\nHERALDED_ERASE[loss](0.1) 0"
    circuit = stim.Circuit(f"{lines}\nDETECTOR[lost] rec[-1]\nREPEAT[T] 2 {{\nH[T1] 1\n}}{END}")
    assert stim.Circuit(exact_text(circuit)) == circuit and hf.simulate(circuit, shots=9).shots == 9
