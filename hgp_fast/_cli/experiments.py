"""What `simulate` and `estimate` share: the experiment's arguments, and the cluster."""

import argparse
import logging
from contextlib import ExitStack
from typing import Any

from .._codes.css import CssCode
from .._core.extras import import_extra
from .._sampling.experiments import NOISES, SETTINGS, describe_scaling, make_experiments, nominal_of
from .._sampling.experiments.base import Experiment
from .._sampling.task import Task
from .arguments import (
    add_code_arguments,
    add_decoder_arguments,
    add_loss_arguments,
    add_window_arguments,
    load_code_or_model,
    window_settings,
)
from .output import refuse_overlap


def add_experiment_arguments(parser: argparse.ArgumentParser, other_methods: str = "") -> None:
    add_code_arguments(parser, default="peg34_3600", circuits=True)
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = parser.add_argument
    add("--noise", choices=list(NOISES), help="for a code (default: independent)")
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
    add("--basis", type=str.upper, choices=["Z", "X"], help="of noisy syndromes (default: Z)")
    add("--bias", type=_bias, help="of depolarizing noise: pz / (px + py), or weights as X:Y:Z")
    add("--depolarizing-rate", type=float, metavar="P", help="of the noise beneath erasures")
    add(
        "--erasure-fraction",
        type=float,
        metavar="SHARE",
        help="of noisy syndromes' noise, heralded",
    )
    add("--nominal-rate", type=float, metavar="P", help="labels a circuit (default: its gates' p)")
    add_decoder_arguments(parser)
    add_window_arguments(parser)
    add_loss_arguments(parser)
    add("--seed", type=int, default=0, help="chooses the shots (default: 0)")
    add("--workers", type=int, metavar="N", help="(default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def load_experiments(arguments: argparse.Namespace) -> tuple[list[Experiment], list[str]]:
    """Also what the heading should say of a circuit's rate."""
    refuse_overlap([*arguments.code, arguments.detector_rounds], [arguments.out])
    subject, rates = load_code_or_model(arguments), arguments.error_rate
    if isinstance(subject, CssCode) and rates is None:
        rates = [0.001 if arguments.noise == "circuit" else 0.01]
    settings = {name: getattr(arguments, name) for name in SETTINGS} | window_settings(arguments)
    experiments = make_experiments(subject, rates, arguments.noise, arguments.seed, **settings)
    if isinstance(subject, CssCode):
        return experiments, []
    return experiments, [describe_scaling(nominal_of(subject, arguments.nominal_rate), rates)]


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


def _bias(text: str) -> float | list[float]:
    try:
        return [float(part) for part in text.split(":")] if ":" in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a number, or weights such as 1:0:1, got {text!r}"
        ) from None
