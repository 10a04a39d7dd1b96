"""What the simulators read and write. Queue n stands for the outside, and always holds one unit."""

import math
from typing import NamedTuple

import numpy as np

from mmqbench.methods.compiled import inlined
from mmqbench.model import reach
from mmqbench.model.arrays import Bools, Floats, Ints, group_starts
from mmqbench.model.events import OUTSIDE, event_table, whole_units
from mmqbench.model.policy import FeedbackPolicy, Policy
from mmqbench.model.problem import Problem

# Stands for an infinite horizon. Unlike infinity, it can be multiplied by a cost rate of zero.
FOREVER = 1e250
# Entries of `Batch.control`.
CANCELLED, MOST_EVENTS = range(2)


class Network(NamedTuple):
    initial: Floats
    holding_cost: Floats
    terminal_cost: Floats
    starts: Ints
    """The events of queue i, or of the outside, are starts[i]:starts[i + 1]."""
    source: Ints
    target: Ints
    cost: Floats
    first_rates: Floats
    edges: Floats
    """Period p is from edges[p] to edges[p + 1]. It begins with the changes change_starts[p]:change_starts[p + 1]."""
    change_starts: Ints
    change_events: Ints
    change_rates: Floats
    warm_up: float
    """One of the edges. Cost counts from there."""


class Limits(NamedTuple):
    """What only the direct simulator handles."""

    servers: Floats
    capacity: Floats
    loss_cost: Floats
    route: Ints
    upper_rates: Floats
    """Under feedback the network has the lower bounds, and this has the upper ones, in a row for each period."""
    slope_starts: Ints
    slope_queues: Ints
    slopes: Floats
    index_table: Ints
    population: int
    initially_on: Bools
    flip_starts: Ints
    """In state s, the routes flip_routes[j] flip at flip_times[j] for j in flip_starts[s]:flip_starts[s + 1]."""
    flip_times: Floats
    flip_routes: Ints


class Batch(NamedTuple):
    """The runs numbered from `first`, and room for what they yield."""

    key: np.uint64
    first: int
    control: Ints
    costs: Floats
    reached: Floats
    """One entry: the time at which a run was broken off, if one was."""
    times: Floats
    """When to record the state. The last entry is infinite, and no time."""
    sums: Floats
    """Of x − initial and its square, with shape (2, times, queues)."""
    histogram: Ints
    paths: Floats
    full: Floats
    """How long each queue was full, and that weighted by its arrival rate."""


@inlined
def record(batch: Batch, network: Network, run: int, point: int, x: Floats) -> None:
    bins = batch.histogram.shape[2]
    for i in range(len(network.initial)):
        change = x[i] - network.initial[i]
        batch.sums[0, point, i] += change
        batch.sums[1, point, i] += change * change
        if bins:
            batch.histogram[point, i, int(min(x[i], bins - 1))] += 1
        if run < len(batch.paths):
            batch.paths[run, point, i] = x[i]


@inlined
def must_stop(batch: Batch, events: int) -> bool:
    return batch.control[CANCELLED] != 0 or events > batch.control[MOST_EVENTS]


def pack(
    problem: Problem, policy: Policy | FeedbackPolicy, window: tuple[float, float] | None
) -> tuple[Network, Limits]:
    """`window` is the time over which a long-run cost rate is measured, from an empty network."""
    n, feedback = problem.n_queues, isinstance(policy, FeedbackPolicy)
    table = event_table(problem, policy if isinstance(policy, Policy) else None)
    edges = np.minimum(table.periods(problem.horizon), FOREVER) if window is None else np.array([0, *window])
    rates = table.low.at(0)
    if problem.horizon == math.inf and window is None and isinstance(policy, Policy):
        # Units that circle for ever at no cost would keep a run from ending.
        used = policy.rates.initial
        idle = reach.free_queues(problem, used) & ~reach.leading_to(problem, reach.exits(problem), used > 0)
        rates[idle[table.source]] = 0
    network = Network(
        initial=whole_units(problem) * (window is None),
        holding_cost=np.append(problem.holding_cost, 0.0),
        terminal_cost=problem.terminal_cost * (problem.horizon < math.inf),
        starts=np.append(table.starts, len(table)),
        source=np.where(table.source == OUTSIDE, n, table.source),
        target=np.where(table.target == OUTSIDE, n, table.target),
        cost=table.cost,
        first_rates=rates,
        edges=edges,
        change_starts=np.searchsorted(table.low.times, edges),
        change_events=table.low.items.copy(),
        change_rates=table.low.values.copy(),
        warm_up=0.0 if window is None else float(window[0]),
    )
    if not isinstance(policy, FeedbackPolicy):
        nothing = np.empty(0, np.int64)
        policy = FeedbackPolicy(
            np.empty((0, 0), np.int64), np.empty(0), -1, np.empty((0, 0), bool), np.empty(0), nothing, nothing
        )
    by_state = np.argsort(policy.change_states, kind="stable")
    limits = Limits(
        servers=table.servers,
        capacity=np.append(problem.capacity, np.inf),
        loss_cost=problem.loss_cost.copy(),
        route=table.route,
        upper_rates=np.array(list(table.high.pieces(edges[:-1]))) if feedback else np.empty((0, 0)),
        slope_starts=table.slope_starts,
        slope_queues=table.slope_queues,
        slopes=table.slopes,
        index_table=policy.index_table,
        population=policy.population,
        initially_on=policy.initially_on,
        flip_starts=group_starts(policy.change_states, len(policy.initially_on)),
        flip_times=policy.change_times[by_state],
        flip_routes=policy.change_routes[by_state],
    )
    return network, limits
