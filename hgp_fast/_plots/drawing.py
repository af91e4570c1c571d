"""Pictures of failure rates and of stopping syndromes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._core.extras import import_extra
from .._core.inputs import Bits
from .._rare_events.summary import Estimate
from .._sampling.stats import Stats
from .._sampling.stopping import covering_lines

Point = Stats | Estimate

_MARKERS = "osD^vP"
_ABOVE = {"linestyle": "none", "zorder": 3}
_MARKS: dict[str, tuple[Callable[[Estimate], bool], dict[str, Any]]] = {
    "estimated": (lambda each: not each.sampled, {**_ABOVE, "markerfacecolor": "white"}),
    "unreliable": (
        lambda each: not each.reliable,
        {**_ABOVE, "marker": "x", "color": "black", "markersize": 10},
    ),
}


def new_figure(width: float = 6.5, height: float = 4.6) -> Any:
    # Without pyplot there is no window and no global state.
    figure = import_extra("matplotlib.figure", "plot").Figure
    return figure(figsize=(width, height), dpi=130, layout="constrained")


def draw_rates(axes: Any, curves: Mapping[str, Sequence[Point]], per_round: bool = False) -> None:
    """Failure rate against p. A point with no failure is an arrow down from its upper bound.

    Counted points are filled and estimated ones hollow, with a cross if they are unreliable.
    """
    kinds, handles = set(), {}
    for index, (label, curve) in enumerate(curves.items()):
        points = sorted(curve, key=lambda point: point.error_rate)
        seen = [each for each in points if each.failure_rate > 0]
        style = {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)]}
        handles[label] = axes.errorbar(
            *_places(seen, per_round),
            yerr=error_bars(seen, per_round),
            **style,
            markersize=4,
            capsize=2,
            linewidth=1.2,
        )
        for kind, (applies, marks) in _MARKS.items():
            if marked := [each for each in seen if isinstance(each, Estimate) and applies(each)]:
                axes.plot(*_places(marked, per_round), **style | marks)
                kinds.add(kind)
        unseen = [each for each in points if not each.failure_rate > 0]
        axes.plot(
            *_places(unseen, per_round, 2),
            linestyle="none",
            marker=r"$\downarrow$",
            markersize=10,
            color=style["color"],
        )
    for kind in sorted(kinds):
        [handles[kind]] = axes.plot([], [], **{"color": "0.3", "marker": "o"} | _MARKS[kind][1])
    unit = " per round" if per_round else ""
    axes.set(yscale="log", xlabel="physical error rate p")
    axes.set(ylabel=f"logical error rate{unit} (95% interval)")
    rates = [each.error_rate for curve in curves.values() for each in curve]
    if kinds and min(rates) > 0:
        ticker = import_extra("matplotlib.ticker", "plot")
        axes.set(xscale="log")
        if max(rates) < 100 * min(rates):
            axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(alpha=0.3)
    _legend(axes, handles, "lower right")


def draw_trade_offs(axes: Any, curves: Mapping[str, Sequence[Stats]]) -> None:
    """Each curve is one run, post-selected more and more. An arrow marks where none fails."""
    handles = {}
    for index, (label, curve) in enumerate(curves.items()):
        colour = f"C{index % 10}"
        seen = [each for each in curve if each.failures]
        shares = [each.discard_rate for each in seen]
        [handles[label]] = axes.plot(shares, [each.failure_rate for each in seen], color=colour)
        bounds = np.reshape([each.interval for each in seen], (-1, 2)).T
        axes.fill_between(shares, *bounds, color=colour, alpha=0.2, linewidth=0)
        for each in [each for each in curve if each.shots and not each.failures][:1]:
            axes.plot(
                each.discard_rate,
                each.interval[1],
                marker=r"$\downarrow$",
                markersize=10,
                color=colour,
            )
    axes.set_xscale("symlog", linthresh=1e-4, linscale=0.5)
    axes.set(xlim=(0, 1), yscale="log", xlabel="share of shots discarded")
    axes.set(ylabel="logical error rate of the rest (95% interval)")
    axes.grid(alpha=0.3)
    _legend(axes, handles, "lower left")


def _legend(axes: Any, handles: dict[str, Any], place: str) -> None:
    """Names are shown as typed. matplotlib would read $ as mathtext, and drop those with _."""
    legend = axes.legend(handles.values(), ["-"] * len(handles), fontsize="small", loc=place)
    for text, name in zip(legend.get_texts(), handles, strict=True):
        text.set(text=name, parse_math=False)


def trade_offs(stats: Stats) -> list[Stats]:
    stats.post_selected(min_gap=0)  # Raises if it has no gaps.
    return [stats.post_selected(min_gap=each.gap) for each in stats.gap_counts]


def _places(
    points: Sequence[Point], per_round: bool, which: int = 0
) -> tuple[list[float], list[float]]:
    return [each.error_rate for each in points], [
        _estimate(each, per_round)[which] for each in points
    ]


def error_bars(points: Iterable[Point], per_round: bool = False) -> np.ndarray:
    estimates = np.reshape([_estimate(stats, per_round) for stats in points], (-1, 3))
    return np.abs(estimates[:, 1:] - estimates[:, :1]).T


def _estimate(stats: Point, per_round: bool) -> tuple[float, float, float]:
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
