"""How long to simulate a network with arrivals before, and while, measuring its long-run cost rate."""

import numpy as np

from mmqbench.model import reach
from mmqbench.model.arrays import Floats, sum_by
from mmqbench.model.errors import quoted
from mmqbench.model.problem import Problem

# In relaxation times. What is left of the empty start has fallen by a factor of about e^−20 when measuring begins.
WARM_UP, END = 20, 80


def measuring_window(problem: Problem, rates: Floats, exact: bool) -> tuple[float, float]:
    """From a run's empty start, the times between which its cost is averaged. `rates` are `exact`, or upper bounds."""
    exit_rate = problem.exit_rate.initial * (problem.servers > 0)
    served = np.isfinite(problem.servers) & (problem.servers < problem.capacity) & (exit_rate > 0)
    slowed = exit_rate.copy()
    if served.any():
        routed = sum_by(problem.source, rates, problem.n_queues) > 0
        with np.errstate(invalid="ignore"):
            inflow = reach.stationary_occupancy(problem, rates) * (
                exit_rate + sum_by(problem.source, rates, len(routed))
            )
            most = problem.servers * exit_rate
            # An M/M/c queue relaxes at the rate (√(cγ) − √λ)², and no slower than a walk across its capacity.
            rate = np.maximum(np.sqrt(most) - np.sqrt(inflow), 0) ** 2 + most / (problem.capacity + 1) ** 2
        # Feedback or a full queue upstream may hold the inflow back.
        if exact and np.isinf(problem.capacity).all() and (overloaded := served & ~routed & ~(rate > 0)).any():
            name = quoted(problem.queue_names[np.argmax(overloaded)])
            raise reach.InfiniteCost(f"queue {name} grows without bound: its servers cannot keep up with what flows in")
        slowed[served] = np.clip(np.where(rate > 0, rate, exit_rate / 100), exit_rate * routed / 100, exit_rate)[served]
    stays = reach.mean_stays(problem, rates, slowed)
    relevant = np.isfinite(stays) & reach.visited_queues(problem, rates > 0)
    # Where units never leave, the slowest thing that happens sets the time scale.
    trapped = reach.visited_queues(problem, rates > 0) & np.isinf(stays)
    filling = np.where(np.isfinite(problem.capacity), problem.capacity, 1)[trapped].sum()
    relaxation = float(stays[relevant].max(initial=0) + filling / problem.arrival_rate.initial.sum())
    return WARM_UP * relaxation, END * relaxation


def require_settled(problem: Problem, mean: Floats, sd: Floats, runs: int) -> None:
    """The rows are the window's two ends. A queue that still grows between them has no long-run cost to measure."""
    growth, error = mean[1] - mean[0], np.sqrt(((sd**2).sum(axis=0) + 1) / runs)
    if (growing := (growth > 10 * error) & (growth > 0.2 * mean[1]) & (problem.holding_cost > 0)).any() and runs >= 16:
        name = quoted(problem.queue_names[np.argmax(growing)])
        raise reach.InfiniteCost(f"queue {name} keeps growing under this policy: its servers cannot keep up")
