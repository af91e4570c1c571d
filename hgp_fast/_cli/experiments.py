"""What `simulate` and `estimate` share: the experiment's arguments, and the cluster."""

import argparse
import logging
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from typing import Any

from .._circuits.models import load_model
from .._circuits.noise import is_circuit_noise, noise_model
from .._codes.css import CssCode
from .._core.extras import import_extra
from .._sampling.experiments import (
    CAPACITY_NOISES,
    SETTINGS,
    describe_scaling,
    make_experiments,
    nominal_of,
)
from .._sampling.experiments.base import Experiment
from .._sampling.task import Task
from .arguments import (
    add_code_arguments,
    add_decoder_arguments,
    add_window_arguments,
    load_code_or_model,
    window_settings,
)
from .noise_flags import add_erasure_and_loss_arguments, add_noise_arguments, noise_of, schedule_of
from .output import refuse_overlap

_DEFAULT_CODE = "peg34_3600"


def add_experiment_arguments(parser: argparse.ArgumentParser, other_methods: str = "") -> None:
    add_code_arguments(parser, default=_DEFAULT_CODE, circuits=True)
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = parser.add_argument
    add_noise_arguments(parser, "independent", CAPACITY_NOISES)
    add(
        "-p",
        "--error-rate",
        type=_rate,
        metavar="P",
        **several,
        help="(default: 0.01, or 0.001 for circuit noise); a circuit's noise is scaled to it",
    )
    add(
        "-m",
        "--method",
        **several,
        help=f"stages joined by + (default: the most accurate{other_methods})",
    )
    add("--rounds", type=int, help="of noisy syndromes; with a circuit, for the rate per round")
    add(
        "--basis", nargs="+", metavar="BASIS", help="of noisy syndromes: Z (the default), X or both"
    )
    add("--depolarizing-rate", type=float, metavar="P", help="of the noise beneath erasures")
    add("--priors", type=Path, metavar="FILE", help="another circuit or model, to decode with")
    add("--nominal-rate", type=float, metavar="P", help="labels a circuit (default: its gates' p)")
    add_decoder_arguments(parser)
    add_window_arguments(parser)
    add_erasure_and_loss_arguments(parser)
    add("--seed", type=int, default=0, help="chooses the shots (default: 0)")
    add("--workers", type=int, metavar="N", help="(default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def load_experiments(arguments: argparse.Namespace) -> tuple[list[Experiment], list[str]]:
    """Also what the heading should say of a circuit's rate."""
    settings = {name: getattr(arguments, name) for name in SETTINGS} | _basis(arguments)
    inputs = [*arguments.code, arguments.detector_rounds, arguments.priors, arguments.schedule]
    refuse_overlap(inputs, [arguments.out])
    subject, rates = load_code_or_model(arguments), arguments.error_rate
    settings |= window_settings(arguments) | {"schedule": schedule_of(arguments)}
    settings["priors"] = arguments.priors and load_model(arguments.priors)
    if is_circuit_noise(noise := noise_of(arguments, None)):
        settings["bias"] = None  # It is the noise's own.
    if isinstance(subject, CssCode) and rates is None:
        rates = [noise_model(noise).usual_rate if is_circuit_noise(noise) else 0.01]
    experiments = make_experiments(subject, rates, noise, arguments.seed, **settings)
    if isinstance(subject, CssCode):
        return experiments, []
    return experiments, [describe_scaling(nominal_of(subject, arguments.nominal_rate), rates)]


def _basis(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flag takes a list, so it has also taken a code that follows it."""
    words = arguments.basis or []
    count = len(list(takewhile(lambda word: word.upper() in ("X", "Z"), words))) or 1
    if words[count:]:
        is_default = arguments.code == [_DEFAULT_CODE]
        arguments.code = arguments.code * (not is_default) + words[count:]
    return {"basis": [word.upper() for word in words[:count]] or None}


def heading(task: Task, remarks: list[str]) -> str:
    experiment = task.experiment
    facts = [experiment.title(), *experiment.notes(task.options), f"seed {experiment.seed}"]
    return "; ".join([", ".join(facts), *remarks])


def connect(stack: ExitStack, address: str | None) -> Any:
    if not address:
        return None
    distributed = import_extra("distributed", "dask")
    # It logs a traceback for a lost scheduler, which we report in one line.
    logger = logging.getLogger("distributed")
    stack.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.CRITICAL)
    return stack.enter_context(distributed.Client(address, timeout=15))


def _rate(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"invalid float {text!r}; -p takes a list, so a code must come before it"
        ) from None
