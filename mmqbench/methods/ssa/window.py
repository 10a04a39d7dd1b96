"""How long to simulate a network with arrivals before, and while, measuring its long-run cost rate."""

from collections.abc import Callable

import numpy as np

from mmqbench.model import reach
from mmqbench.model.arrays import Floats
from mmqbench.model.errors import Declined, quoted
from mmqbench.model.problem import Problem

Window = tuple[float, float]

# In relaxation times. What is left of the empty start has died away when measuring begins.
WARM_UP, END = 20, 80
PILOT_RUNS, PILOT_POINTS, PILOT_ARRIVALS = 48, 128, 2e7


def measuring_window(problem: Problem, rates: Floats, pilot: Callable[[Window, Floats, int], Floats]) -> Window:
    """From a run's empty start, the times between which its cost is averaged.

    Without limits, a network forgets its start as fast as units leave. Waiting and blocking can make that far slower,
    so the window grows until it suits the correlation time of the paths that `pilot(window, times, runs)` gives.
    """
    stays = reach.mean_stays(problem, rates, problem.exit_rate.initial * (problem.servers > 0))
    visited, arrivals = reach.visited_queues(problem, rates > 0), float(problem.arrival_rate.initial.sum())
    # Where units never leave, the time that it takes to fill up counts instead.
    filling = np.where(np.isfinite(problem.capacity), problem.capacity, 1)[visited & np.isinf(stays)].sum()
    relaxation = float(stays[visited & np.isfinite(stays)].max(initial=0) + filling / arrivals)
    watched = np.isfinite(stays) | np.isfinite(problem.capacity)
    longest = PILOT_ARRIVALS / (PILOT_RUNS * END * arrivals)
    while problem.is_limited and relaxation <= longest:
        window = WARM_UP * relaxation, END * relaxation
        paths = pilot(window, np.linspace(*window, PILOT_POINTS), PILOT_RUNS) * watched
        # The mean of a path over a time L has the variance 2τ/L times that of one point.
        share = paths.mean(axis=1).var(axis=0) / (paths.var(axis=0).mean(axis=0) + 1e-3)
        correlation = float(share.max()) * (window[1] - window[0]) / 2
        if correlation <= 1.5 * relaxation:
            break
        if relaxation == longest:
            raise _unsettled(problem, paths, int(np.argmax(share)))
        relaxation = min(2 * correlation, longest)
    return WARM_UP * relaxation, END * relaxation


def _unsettled(problem: Problem, paths: Floats, queue: int) -> Exception:
    name, growth = quoted(problem.queue_names[queue]), paths[:, -1, queue] - paths[:, 0, queue]
    if growth.min() > 0 and problem.holding_cost[queue] > 0:
        return reach.InfiniteCost(f"queue {name} grows without bound under this policy: its servers cannot keep up")
    return Declined(f"queue {name} settles too slowly for a simulation, if at all; use the method master-equation")
