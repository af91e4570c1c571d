"""One small experiment for each noise, and the choice among them."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._circuits.memory import check_memory, loss_settings
from ..._circuits.models import is_model, require_model
from ..._circuits.noise import NAMED, NoiseModel, is_circuit_noise, noise_model, shares_of
from ..._circuits.scaling import NominalRate, nominal_rate, scaled
from ..._circuits.schedules import Schedule, timetable_of
from ..._circuits.tags import warn_of_tags
from ..._codes.css import CssCode
from ..._codes.hgp import HgpCode
from ..._core.inputs import one_of, one_probability, probabilities, real_number, whole_number
from ..._decoders.faults.windows import Sliding, sliding_of
from ..._decoders.options import Options
from .base import Experiment
from .independent import Independent
from .pauli import Pauli
from .sources import Capacity, Given, Memory

# The settings that each noise with perfect syndromes takes, beside the rate.
CAPACITY_NOISES = {
    "independent": ["error_type"],
    "depolarizing": ["bias"],
    "erasure": ["depolarizing_rate", "bias"],
}
_OF_MEMORIES = ["rounds", "basis", "erasure_fraction", "loss_rate", "loss_check_every"]
_OF_MEMORIES += ["schedule", "priors"]


class Settings(Options, total=False):
    """Those of the noise, and the options of the stages."""

    error_type: str | None
    bias: float | Sequence[float] | None
    depolarizing_rate: float | None
    rounds: int | None
    basis: str | Sequence[str] | None
    erasure_fraction: float | None
    loss_rate: float | None
    loss_check_every: int | None
    schedule: Schedule
    nominal_rate: float | None
    window: int | None
    commit: int | None
    detector_rounds: ArrayLike | None
    priors: Any


SETTINGS = sorted(Settings.__annotations__.keys() - Options.__annotations__.keys())


def make_experiments(
    subject: Any, error_rate: Any, noise: Any, seed: int, **settings: Any
) -> list[Experiment]:
    """One for each rate, in each basis in turn. A setting that is None was not given."""
    given = {name: value for name, value in settings.items() if value is not None}
    sliding = sliding_of(*(given.pop(name, None) for name in Sliding._fields))
    if sliding and not (is_model(subject) or is_circuit_noise(noise)):
        raise ValueError(
            "a window slides over rounds; expected a circuit, or phenomenological or circuit noise"
        )
    if "priors" in given:
        warn_of_tags(require_model(given["priors"]))
    common: dict[str, Any] = {"seed": whole_number(seed, "seed", 0), "sliding": sliding}
    if is_model(subject):
        return _of_model(subject, error_rate, common, {"noise": noise, **given})
    if not isinstance(subject, CssCode):
        raise TypeError(
            "code must be an HgpCode, a CssCode, a stim.Circuit or a stim.DetectorErrorModel, got "
            f"{type(subject).__name__}; use HgpCode(seed), HgpCode.from_checks(hx, hz) or "
            "CssCode(hx, hz)"
        )
    if is_memory := is_circuit_noise(noise):
        name, known = noise_model(noise).name, _OF_MEMORIES
    else:
        name = one_of(
            "independent" if noise is None else noise, "noise", (*CAPACITY_NOISES, *NAMED)
        )
        known = CAPACITY_NOISES[name]
    if unused := [each for each in given if each not in known]:
        remedy = ", or a Noise with that bias" * (is_memory and unused[0] == "bias")
        raise ValueError(
            f"{unused[0]} is not a setting of {name} noise; expected {' or '.join(known)}{remedy}"
        )
    if error_rate is None:
        raise TypeError("a code needs error_rate: one number from 0 to 0.5, or a list of such")
    if is_memory:
        return _memories(
            noise_model(noise), _rate_list(error_rate), common | {"code": subject}, given
        )
    return list(map(_at_any_rate(subject, name, common["seed"], given), _rate_list(error_rate)))


def _memories(
    noise: NoiseModel, rates: list[float], common: dict[str, Any], given: dict[str, Any]
) -> list[Experiment]:
    if "rounds" not in given:
        raise ValueError(f"{noise.name} noise needs rounds; the code's distance is usual")
    bases = given.get("basis", "Z")
    bases = bases if isinstance(bases, list | tuple) else [bases]
    rounds = max((check_memory(common["code"], given["rounds"], each) for each in bases), default=0)
    if not bases or len(set(bases)) < len(bases):
        raise ValueError(f"basis must be 'Z', 'X' or a list with each at most once, got {bases!r}")
    settings: dict[str, Any] = {"rounds": rounds}
    if heralded := real_number(given.get("erasure_fraction", 0), "erasure_fraction", 0, 1):
        settings["erasure_fraction"] = heralded
    if "loss_check_every" in given and "loss_rate" not in given:
        raise ValueError("loss_check_every checks for lost atoms; expected a loss_rate with it")
    settings |= loss_settings(given.get("loss_rate", 0), given.get("loss_check_every"))
    if "priors" in given and len(bases) > 1:
        raise ValueError("priors are the model of one memory; expected one basis with them")
    noise.rates(max(rates))  # Raises now for a probability that is too high.
    common |= {"noise": noise, "rounds": rounds, "priors": given.get("priors")}
    common["timetable"] = timetable_of(common["code"], given.get("schedule"), noise)
    return [
        Memory(error_rate=rate, settings=settings | {"basis": basis}, **common)
        for basis in bases
        for rate in rates
    ]


def _rate_list(error_rate: Any) -> list[float]:
    rates = np.atleast_1d(probabilities(error_rate))
    if not rates.size or rates.ndim > 1:
        raise ValueError("error_rate must be one value, or a list of one or more")
    return list(map(one_probability, rates))


def _at_any_rate(
    code: CssCode, noise: str, seed: int, given: dict[str, Any]
) -> Callable[[float], Experiment]:
    common: dict[str, Any] = {"seed": seed, "code": code}
    if noise == "independent":
        error_type = one_of(given.get("error_type", "Z"), "error_type", ("X", "Z"))
        if isinstance(code, HgpCode):
            return lambda rate: Independent(code, rate, seed, error_type)
        return lambda rate: Capacity(error_rate=rate, settings={"error_type": error_type}, **common)
    shares = shares_of(given.get("bias"))
    beneath = one_probability(given.get("depolarizing_rate", 0), "depolarizing_rate")
    if noise == "erasure" and "bias" in given and not beneath:
        raise ValueError("erasures have no bias; expected a depolarizing_rate with it")
    if isinstance(code, HgpCode):
        return lambda rate: Pauli(code, rate, seed, noise, shares, beneath)
    settings = {"noise": noise, "bias": list(shares), "depolarizing_rate": beneath}
    return lambda rate: Capacity(error_rate=rate, settings=settings, **common)


def _of_model(
    source: Any, error_rate: Any, common: dict[str, Any], given: dict[str, Any]
) -> list[Experiment]:
    common["priors"] = given.pop("priors", None)
    rounds, label = given.pop("rounds", None), given.pop("nominal_rate", None)
    if unused := [name for name, value in given.items() if value is not None]:
        raise ValueError(
            f"a circuit or an error model brings its own noise, so it takes no {unused[0]}; "
            "expected at most error_rate, to scale it, nominal_rate, to label it, and rounds, "
            "for the rate per round"
            + ". add_noise puts a noise on a quiet circuit"
            * (unused[0] == "noise")
        )
    common["rounds"] = None if rounds is None else whole_number(rounds, "rounds", 1)
    warn_of_tags(source)
    nominal = nominal_of(source, label)
    if error_rate is None:
        return [Given(given=source, error_rate=nominal.rate, **common)]
    if not nominal.rate:
        raise ValueError(
            "error_rate scales the noise from its nominal rate, which is 0; expected a circuit "
            "with noise, and a nominal_rate above 0"
        )
    rates = _rate_list(error_rate)
    if nominal.is_guess:
        warnings.warn(
            f"{describe_scaling(nominal, rates)}; if its p is another, state it as nominal_rate",
            stacklevel=4,
        )
    return [Given(given=scaled(source, p / nominal.rate), error_rate=p, **common) for p in rates]


def nominal_of(source: Any, label: Any) -> NominalRate:
    if label is None:
        return nominal_rate(source)
    return NominalRate(real_number(label, "nominal_rate", 0, 1), "as given")


def describe_scaling(nominal: NominalRate, rates: list[float] | None) -> str:
    factors = ", ".join(f"{rate / nominal.rate:.4g}" for rate in rates) if rates else "1"
    origin = "a guess: " * nominal.is_guess + nominal.origin
    return f"the noise is taken as p = {nominal.rate:g} ({origin}) and multiplied by {factors}"


def split_settings(settings: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of the experiment, and the options of the stages."""
    options = dict(settings)
    return {name: options.pop(name) for name in SETTINGS if name in options}, options
