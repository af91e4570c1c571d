"""Estimate failure rates. With no arguments, compare SSF with SSF+PAL as the paper does."""

import argparse
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from .._extras import import_extra
from .._simulation.campaign import make_tasks, run_tasks
from .._simulation.stats import Stats
from .arguments import add_code_arguments, add_decoder_arguments, load_code

_METHODS = ["ssf", "ssf+pal", "ssf+repair", "default"]


def configure(parser: argparse.ArgumentParser) -> None:
    add_code_arguments(parser, default="peg34_3600")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = parser.add_argument
    add("-p", "--error-rate", type=_rate, metavar="P", help="(default: 0.01)", **several)
    add("-m", "--method", help=f"stages joined by + (default: {' '.join(_METHODS)})", **several)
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


def run(arguments: argparse.Namespace) -> None:
    code = load_code(arguments)
    tasks = make_tasks(
        code, arguments.method or _METHODS, arguments.error_rate or [0.01], arguments.error_type,
        arguments.seed, dict(arguments.option),
    )  # fmt: skip
    width = max(len("method"), *(len(task.method) for task in tasks))
    row = f"{{:<{width}}} {{:>6}} {{:>10}} {{:>8}} {{:>8}} {{:>9}}  {{:<19}} {{:>8}}"
    with ExitStack() as stack:
        client = None
        if arguments.scheduler:
            distributed = import_extra("distributed", "dask")
            client = stack.enter_context(distributed.Client(arguments.scheduler, timeout=15))
        results = run_tasks(
            tasks, arguments.shots, arguments.max_failures, arguments.workers, client,
            arguments.out, progress=True,
        )  # fmt: skip
        for index, stats in enumerate(stack.enter_context(closing(results))):
            if index == 0:
                print(
                    f"[[{code.n},{code.k}]], {arguments.error_type} errors, seed {arguments.seed}"
                )
                titles = "method", "p", "shots", "halts", "logical", "failure", "95% interval"
                print(row.format(*titles, "us/shot"))
            print(row.format(*_cells(stats)), flush=True)


def _cells(stats: Stats) -> list[object]:
    low, high = stats.interval
    return [
        stats.method,
        f"{stats.error_rate:g}",
        stats.shots,
        stats.halts,
        stats.logical_errors,
        f"{stats.failure_rate:.2e}",
        f"{low:.2e}..{high:.2e}",
        f"{1e6 * stats.seconds_per_shot:.1f}",
    ]
