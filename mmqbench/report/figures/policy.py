"""Each method's policy over time, y(t) and the switching functions."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mmqbench.compare.results import Curves, Detail, Timeline
from mmqbench.model.arrays import Floats
from mmqbench.report.figures.axes import BARE_MARGINS, Key, labelled_bars, legend, method_colour, series, time_axis
from mmqbench.report.figures.canvas import GREY, Panel, shortened
from mmqbench.report.text import listed

_LANE = 2.1
"""The height that a route takes, where its step from off to on is 1."""


def panels(detail: Detail, horizon: float | None, limited: bool = False) -> Iterator[Panel]:
    """On a limited problem, the stored policy and y are those of the network without its limits."""
    whose = " Of the network without limits." * limited
    free = {route.position: route.label for route in detail.routes if not route.fixed}
    queues = {queue.position: queue.name for queue in detail.queues}
    if horizon is not None and any(timeline.route in free for timeline in detail.timelines):
        caption = "The policy, with its switching times: high is a route's upper bound, low its lower."
        caption += " Bars are the simulation's intervals for the switches." * bool(detail.intervals)
        yield Panel("policy", caption + whose, partial(_timelines, detail, free, horizon), (0.2, 0.42, 0.15, 0.42))
    for name, curves, labels, symbol, caption in (
        ("costate", detail.costate, queues, "y", "the expected cost of one unit in each queue."),
        (
            "switching",
            detail.switching,
            free,
            "σ",
            "the switching function: a route is at its upper bound where σ < 0.",
        ),
    ):
        if curves is None or not (shown := {key: labels[key] for key in curves.values if key in labels}):
            continue
        if horizon is None or len(curves.times) == 1:
            yield Panel(name, f"{symbol}, {caption}{whose}", partial(_constants, curves, shown, symbol), BARE_MARGINS)
        else:
            yield Panel(
                name, f"{symbol}(t), {caption}{whose}", partial(_curves, detail, horizon, curves, shown, symbol)
            )


def steps(timeline: Timeline, horizon: float) -> tuple[list[float], Floats]:
    """Times and levels, for the draw style steps-post."""
    flipped = np.arange(len(timeline.switch_times) + 1) % 2 == 1
    levels = np.where(flipped, 1 - timeline.initial_level, timeline.initial_level)
    return [0, *timeline.switch_times, horizon], np.append(levels, levels[-1])


def _switches(detail: Detail) -> list[float]:
    return [time for timeline in detail.timelines for time in timeline.switch_times]


def _timelines(detail: Detail, labels: dict[int, str], horizon: float, axes: Axes) -> None:
    timelines = [timeline for timeline in detail.timelines if timeline.route in labels]
    routes = list(dict.fromkeys(timeline.route for timeline in timelines))
    methods = list(dict.fromkeys(timeline.method for timeline in timelines))
    place, handles = time_axis(axes, horizon, _switches(detail)), {}
    for lane, route in enumerate(routes):
        floor, own = -_LANE * lane, [timeline for timeline in timelines if timeline.route == route]
        axes.axhspan(floor, floor + 1, color="#f1f3f5", linewidth=0)
        for timeline in own:
            rank, (times, levels) = methods.index(timeline.method), steps(timeline, horizon)
            style: dict[str, Any] = series(rank) | {"color": method_colour(timeline.method, methods)}
            width = 1.2 if rank else 3.0 if len(methods) > 1 else 1.8
            (handles[timeline.method],) = axes.plot(
                place(times), floor + levels, drawstyle="steps-post", lw=width, **style
            )
        switches = listed([f"{time:.{_digits(own[0], horizon)}g}" for time in own[0].switch_times], 2)
        text = shortened(labels[route], 26) + f": t = {switches}" * bool(switches)
        axes.text(0, floor + 1.15, text, transform=axes.get_yaxis_transform(), va="bottom", size=7)
        for interval in detail.intervals:
            if interval.route == route and interval.earliest is not None and interval.latest is not None:
                ends, bar = place([interval.earliest, interval.latest]), {"marker": "|", "markersize": 7, "mew": 1.2}
                (handles["ssa"],) = axes.plot(ends, [floor + 0.5] * 2, color=method_colour("ssa", []), **bar)
    axes.set(yticks=[], ylim=(-_LANE * (len(routes) - 1) - 0.3, 1.9 if len(routes) > 2 else 1.5))
    axes.spines["left"].set_visible(False)
    legend(axes, [(handle, method) for method, handle in handles.items()])


def _digits(timeline: Timeline, horizon: float) -> int:
    """Enough to tell the switches from each other and from the horizon."""
    edges = [*timeline.switch_times, horizon]
    digits = next((d for d in range(5, 13) if len({f"{time:.{d}g}" for time in edges}) == len(edges)), 13)
    return digits + 3 * (digits > 5)


def _curves(detail: Detail, horizon: float, curves: Curves, labels: dict[int, str], symbol: str, axes: Axes) -> None:
    times = time_axis(axes, horizon, _switches(detail))(curves.times)
    key: Key = [
        (axes.plot(times, curves.values[position], **series(number))[0], label)
        for number, (position, label) in enumerate(labels.items())
    ]
    if symbol == "σ":
        axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_ylabel(f"{symbol}(t)")
    legend(axes, key)


def _constants(curves: Curves, labels: dict[int, str], symbol: str, axes: Axes) -> None:
    labelled_bars(axes, list(labels.values()), [curves.values[position][0] for position in labels])
    axes.set_xlabel(symbol)
