"""Estimate failure rates. With no arguments, compare SSF with SSF+PAL as the paper does."""

import argparse
import logging
import warnings
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from .._codes.hgp import HgpCode
from .._core.extras import import_extra
from .._simulation.campaign import make_tasks, run_tasks
from .._simulation.experiments import NOISES, make_experiments
from .._simulation.experiments.base import Experiment
from .._simulation.stats import Stats
from .arguments import add_code_arguments, add_decoder_arguments, load_code_or_model

_PAPERS_METHODS = ["ssf", "ssf+pal", "ssf+repair"]
_SETTINGS = sorted({name for names in NOISES.values() for name in names})


def configure(parser: argparse.ArgumentParser) -> None:
    add_code_arguments(parser, default="peg34_3600", circuits=True)
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = parser.add_argument
    add("--noise", choices=list(NOISES), help="for a code (default: independent)")
    add(
        "-p", "--error-rate", type=_rate, metavar="P", **several,
        help="for a code (default: 0.01, or 0.001 for circuit noise)",
    )  # fmt: skip
    add(
        "-m", "--method", **several,
        help="stages joined by + (default: the most accurate, and for independent noise also "
        f"{', '.join(_PAPERS_METHODS)})",
    )  # fmt: skip
    add("--rounds", type=int, help="of noisy syndromes; with a circuit, for the rate per round")
    add("--basis", type=str.upper, choices=["Z", "X"], help="of noisy syndromes (default: Z)")
    add("--bias", type=_bias, help="of depolarizing noise: pz / (px + py), or weights as X:Y:Z")
    add("--depolarizing-rate", type=float, metavar="P", help="of the noise beneath erasures")
    add_decoder_arguments(parser)
    add("--shots", type=count, help="(default: 100000, or 1e9 with --max-failures)")
    add("--max-failures", type=count, metavar="N", help="stop a method at this many failures")
    add("--seed", type=int, default=0, help="chooses the shots (default: 0)")
    add("--workers", type=int, metavar="N", help="(default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add(
        "-o", "--out", type=Path, metavar="CSV", help="add results to this file, and resume from it"
    )
    parser.set_defaults(run=run)


def _rate(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"invalid float {text!r}; -p takes a list, so a code must come before it"
        ) from None


def count(text: str) -> int:
    """An integer, also as 1e6."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def _bias(text: str) -> float | list[float]:
    try:
        return [float(part) for part in text.split(":")] if ":" in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a number, or weights such as 1:0:1, got {text!r}"
        ) from None


def run(arguments: argparse.Namespace) -> None:
    subject, rates = load_code_or_model(arguments), arguments.error_rate
    is_code = isinstance(subject, HgpCode)
    if is_code and rates is None:
        rates = [0.001 if arguments.noise == "circuit" else 0.01]
    settings = {name: getattr(arguments, name) for name in _SETTINGS}
    experiments = make_experiments(subject, rates, arguments.noise, arguments.seed, **settings)
    methods = arguments.method or ["default"]
    if not arguments.method and is_code and arguments.noise in (None, "independent"):
        methods = _papers_methods(experiments[0]) + methods
    tasks = make_tasks(experiments, methods, dict(arguments.option))
    width = max(len("method"), *(len(task.method) for task in tasks))
    row = f"{{:<{width}}} {{:>6}} {{:>10}} {{:>8}} {{:>8}} {{:>9}}  {{:<19}} {{:>8}}"
    titles = ["method", "p", "shots", "halts", "logical", "failure", "95% interval", "us/shot"]
    if experiments[0].rounds:
        row, titles = row + " {:>10}", [*titles, "per round"]
    with ExitStack() as stack:
        client = None
        if arguments.scheduler:
            client = _connect(stack, arguments.scheduler)
        results = run_tasks(
            tasks, arguments.shots, arguments.max_failures, arguments.workers, client,
            arguments.out, progress=True,
        )  # fmt: skip
        for index, stats in enumerate(stack.enter_context(closing(results))):
            if index == 0:
                print(f"{experiments[0].title()}, seed {arguments.seed}")
                print(row.format(*titles))
            print(row.format(*_cells(stats)), flush=True)


def _papers_methods(experiment: Experiment) -> list[str]:
    try:
        experiment.check("ssf", {})
    except ValueError as error:
        warnings.warn(f"skipping {', '.join(_PAPERS_METHODS)}: {error}", stacklevel=1)
        return []
    return _PAPERS_METHODS


def _connect(stack: ExitStack, address: str) -> Any:
    distributed = import_extra("distributed", "dask")
    # It logs a traceback for a lost scheduler, which we report in one line.
    logger = logging.getLogger("distributed")
    stack.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.CRITICAL)
    return stack.enter_context(distributed.Client(address, timeout=15))


def _cells(stats: Stats) -> list[object]:
    low, high = stats.interval
    return [
        stats.method,
        f"{stats.error_rate:g}",
        stats.shots,
        *(("?", "?") if stats.unclassified else (stats.halts, stats.logical_errors)),
        f"{stats.failure_rate:.2e}",
        f"{low:.2e}..{high:.2e}",
        f"{1e6 * stats.seconds_per_shot:.1f}",
        f"{stats.failure_rate_per_round:.2e}",
    ]
