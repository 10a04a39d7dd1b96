"""Choose the times at which to record a network, so that they follow its own time scales.

Many simulators take only an even grid from 0. One grid over a long horizon steps over all that is quick, so further
grids end soon after the start, or soon after a change of rate.
"""

import math
from collections.abc import Iterator

import numpy as np

from mmqbench.model import reach
from mmqbench.model.arrays import Floats, sum_by
from mmqbench.model.problem import Problem
from mmqbench.model.schedule import Schedule

POINTS = 21
# In time scales: the longest first step that sees the start, the length of the shortest grid, and the longest wait
# after a change of rate that still sees its effect.
LONGEST_STEP, SHORTEST_GRID, LONGEST_WAIT = 1.5, 10, 3
MOST_EARLY_GRIDS, MOST_LATE_GRIDS, MOST_CHANGES = 8, 4, 100


def even_times(end: float, points: int = POINTS) -> Floats:
    """Return the grid from 0 to this end."""
    return np.linspace(0, end, points)


def missing_ends(network: Problem, recorded: Floats) -> list[float]:
    """Return the ends of the further even grids that it takes to see what these times step over."""
    ends = _early_ends(network, float(recorded[recorded > 0].min()))
    seen = np.unique(np.concatenate([recorded, *map(even_times, ends)]))
    late: list[float] = []
    for changes, scale in _changes_by_scale(network, float(recorded.max())):
        following = seen[seen.searchsorted(changes, side="right")]
        end = float(f"{changes[0] + scale:.12g}")
        if (following - changes).min() > LONGEST_WAIT * scale and end > changes[0] and len(late) < MOST_LATE_GRIDS:
            late.append(end)
            seen = np.union1d(seen, even_times(end))
    return sorted({*ends, *late}, reverse=True)


def time_scales(network: Problem, time: float) -> Floats:
    """Return how long each queue that units can reach takes to turn over or fill, at the rates of this time."""
    n, rates = network.n_queues, network.max_rate.at(time)
    leaving = network.exit_rate.at(time) + sum_by(network.source, rates, n)
    entering = network.arrival_rate.at(time) + sum_by(network.target, rates * network.initial[network.source], n)
    speeds = leaving + entering / np.maximum(network.capacity, 1)
    visited = reach.visited_queues(network, network.max_rate.largest() > 0)
    return 1 / speeds[visited & (speeds > 1e-300)]


def _early_ends(network: Problem, step: float) -> list[float]:
    """Each grid spans the first step of the one before, until a step is as short as the quickest queue needs."""
    quickest, ends = max(float(time_scales(network, 0.0).min(initial=math.inf)), 1e-50), []
    while step > LONGEST_STEP * quickest:
        ends.append(float(f"{max(step, SHORTEST_GRID * quickest):.2g}"))
        step = ends[-1] / (POINTS - 1)
    if len(ends) <= MOST_EARLY_GRIDS:
        return ends
    return [ends[k] for k in np.linspace(0, len(ends) - 1, MOST_EARLY_GRIDS).round().astype(int)]


def _changes_by_scale(network: Problem, end: float) -> Iterator[tuple[Floats, float]]:
    """For each rate and power of ten, yield the rate's changes after which a queue has a time scale of that size."""
    rates = Schedule.concatenate([network.exit_rate, network.max_rate, network.arrival_rate]).between(0, end)
    groups: dict[tuple[int, int], list[tuple[float, float]]] = {}
    for item, time in zip(rates.items[:MOST_CHANGES].tolist(), rates.times[:MOST_CHANGES].tolist(), strict=True):
        scales = np.sort(time_scales(network, time))
        powers, firsts = np.unique(np.floor(np.log10(scales)), return_index=True)
        for power, scale in zip(powers.tolist(), scales[firsts].tolist(), strict=True):
            groups.setdefault((item, int(power)), []).append((time, scale))
    for members in groups.values():
        yield np.array([time for time, _ in members]), float(f"{members[0][1]:.1g}")
