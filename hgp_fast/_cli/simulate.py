"""Count failures. With no arguments, compare SSF with SSF+PAL as the paper does."""

import argparse
import warnings
from contextlib import ExitStack, closing
from pathlib import Path

from .._sampling.campaign import by_basis, make_tasks, run_tasks
from .._sampling.experiments.base import Experiment
from .._sampling.experiments.independent import Independent
from .._sampling.stats import Stats
from .._sampling.task import Task
from .experiments import add_experiment_arguments, connect, heading, load_experiments

_PAPERS_METHODS = ["ssf", "ssf+pal", "ssf+repair"]
_FEW_FAILURES = 10  # From here on, the bias is at most a ninth.
_SHARES = [0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3]


def configure(parser: argparse.ArgumentParser) -> None:
    add_experiment_arguments(
        parser, f", and for independent noise also {', '.join(_PAPERS_METHODS)}"
    )
    add = parser.add_argument
    add("--gaps", action="store_true", help="count by gap too, and show what post-selection gains")
    add("--shots", type=count, help="(default: 100000, or 1e9 with --max-failures)")
    add("--max-failures", type=count, metavar="N", help="stop a method at this many failures")
    add(
        "-o", "--out", type=Path, metavar="CSV", help="add results to this file, and resume from it"
    )
    parser.set_defaults(run=run)


def count(text: str) -> int:
    """An integer, also as 1e6."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def run(arguments: argparse.Namespace) -> None:
    tasks, remarks = _tasks(arguments)
    rounds, groups = tasks[0].experiment.rounds, by_basis(tasks)
    headings = {at * len(own): heading(own[0], remarks) for at, own in enumerate(groups)}
    del groups  # Each task is freed once it is done.
    width = max(len("method"), *(len(task.method) for task in tasks))
    row = f"{{:<{width}}} {{:>6}} {{:>10}} {{:>8}} {{:>8}} {{:>9}}  {{:<19}} {{:>8}}"
    titles = ["method", "p", "shots", "halts", "logical", "failure", "95% interval", "us/shot"]
    if rounds:
        row, titles = row + " {:>10}", [*titles, "per round"]
    with ExitStack() as stack:
        client, finished = connect(stack, arguments.scheduler), []
        results = run_tasks(
            tasks,
            arguments.shots,
            arguments.max_failures,
            arguments.workers,
            client,
            arguments.out,
            progress=True,
        )
        for index, stats in enumerate(stack.enter_context(closing(results))):
            if index in headings:
                print("\n" * bool(index) + headings[index])
                print(row.format(*titles))
            print(row.format(*_cells(stats)), flush=True)
            finished.append(stats)
    if (most := arguments.max_failures or 0) < _FEW_FAILURES and any(
        stats.failures == most > 0 for stats in finished
    ):
        warnings.warn(
            f"a rate that stops at {most} failures errs high; trust its interval", stacklevel=1
        )
    if arguments.gaps:
        for index, stats in enumerate(finished):
            if len(headings) > 1 and index in headings:
                print("\n" + headings[index])
            _print_trade_offs(stats)


def _tasks(arguments: argparse.Namespace) -> tuple[list[Task], list[str]]:
    (experiments, remarks), methods = load_experiments(arguments), arguments.method or ["default"]
    if not arguments.method and isinstance(experiments[0], Independent):
        methods = _papers_methods(experiments[0]) + methods
    return make_tasks(experiments, methods, dict(arguments.option), arguments.gaps), remarks


def _print_trade_offs(stats: Stats) -> None:
    row = "{:>8} {:>10} {:>9} {:>9}  {}"
    selections = {
        each.discards: each
        for each in (stats.post_selected(discard=share) for share in _SHARES if stats.shots)
    }
    print(f"\n{stats.method} at p = {stats.error_rate:g}, post-selected")
    print(row.format("min gap", "discarded", "failures", "failure", "95% interval"))
    for kept in selections.values():
        print(
            row.format(
                f"{kept.gap_counts[0].gap:g}",
                f"{kept.discard_rate:.2%}",
                kept.failures,
                f"{kept.failure_rate:.2e}",
                "{:.2e}..{:.2e}".format(*kept.interval),
            )
        )


def _papers_methods(experiment: Experiment) -> list[str]:
    try:
        experiment.check("ssf", {})
    except ValueError as error:
        warnings.warn(f"skipping {', '.join(_PAPERS_METHODS)}: {error}", stacklevel=1)
        return []
    return _PAPERS_METHODS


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
