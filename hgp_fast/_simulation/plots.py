"""Pictures of failure rates and of stopping syndromes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._core.extras import import_extra
from .._core.inputs import Bits
from .stats import Stats
from .stopping import covering_lines

_MARKERS = "osD^vP"


def new_figure(width: float = 6.5, height: float = 4.6) -> Any:
    # Without pyplot there is no window and no global state.
    figure = import_extra("matplotlib.figure", "plot").Figure
    return figure(figsize=(width, height), dpi=130, layout="constrained")


def draw_rates(axes: Any, curves: dict[str, list[Stats]], per_round: bool = False) -> None:
    """Failure rate against p. A point with no failure is an arrow down from its upper bound."""
    for index, (label, curve) in enumerate(curves.items()):
        points = sorted(curve, key=lambda stats: stats.error_rate)
        seen = [stats for stats in points if stats.failures]
        unseen = [stats for stats in points if not stats.failures]
        colour = f"C{index % 10}"
        axes.errorbar(
            [each.error_rate for each in seen], [_estimate(each, per_round)[0] for each in seen],
            yerr=error_bars(seen, per_round), color=colour, marker=_MARKERS[index % len(_MARKERS)],
            markersize=4, capsize=2, linewidth=1.2, label=label,
        )  # fmt: skip
        bounds = [_estimate(stats, per_round)[2] for stats in unseen]
        axes.plot(
            [stats.error_rate for stats in unseen], bounds,
            linestyle="none", marker=r"$\downarrow$", markersize=10, color=colour,
        )  # fmt: skip
    unit = " per round" if per_round else ""
    axes.set(yscale="log", xlabel="error rate p", ylabel=f"failure rate{unit} (95% interval)")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="lower right")


def error_bars(points: Iterable[Stats], per_round: bool = False) -> np.ndarray:
    estimates = np.reshape([_estimate(stats, per_round) for stats in points], (-1, 3))
    return np.abs(estimates[:, 1:] - estimates[:, :1]).T


def _estimate(stats: Stats, per_round: bool) -> tuple[float, float, float]:
    """The rate, and the ends of its interval."""
    if per_round:
        return stats.failure_rate_per_round, *stats.interval_per_round
    return stats.failure_rate, *stats.interval


def draw_stopping_syndrome(axes: Any, grid: Bits) -> None:
    rows, columns = covering_lines(grid)
    height, width = grid.shape
    for row in rows:
        label = "covering row" if row == rows[0] else None
        axes.axhspan(row - 0.5, row + 0.5, color="C0", alpha=0.35, linewidth=0, label=label)
    for column in columns:
        label = "covering column" if column == columns[0] else None
        axes.axvspan(column - 0.5, column + 0.5, color="C1", alpha=0.35, linewidth=0, label=label)
    y, x = np.nonzero(grid)
    size = max(230 / max(height, width), 2.5) ** 2
    axes.scatter(x, y, s=min(size, 150), marker="s", color="black", label="unsatisfied check")
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5), aspect="equal")
    axes.set(xlabel="column of checks", ylabel="row of checks")
    axes.locator_params(integer=True)
    if max(height, width) <= 100:
        axes.set_xticks(np.arange(width) - 0.5, minor=True)
        axes.set_yticks(np.arange(height) - 0.5, minor=True)
        axes.tick_params(which="minor", length=0)
        axes.grid(which="minor", color="0.9", linewidth=0.5)
        axes.set_axisbelow(True)
    axes.figure.legend(loc="outside lower center", ncols=3, frameon=False)
