"""Infinite horizons, in exact rational arithmetic. None stands for an infinite cost."""

from collections.abc import Sequence

from flint import fmpq, fmpq_mat

from bench.stress.judge.network import Network

Costs = list[fmpq | None]


def exact(number: float) -> fmpq:
    return fmpq(*float(number).as_integer_ratio())


def _closure(start: set[int], arcs: list[tuple[int, int]]) -> set[int]:
    """Add to these queues all that the arcs lead to."""
    reached = set(start)
    while more := {head for tail, head in arcs if tail in reached} - reached:
        reached |= more
    return reached


class _Unit:
    """The moves and costs of one unit, while each route stays at one bound."""

    def __init__(self, network: Network, on: Sequence[bool], discount: float) -> None:
        rates = [exact(route.rate(is_on, 0)) for route, is_on in zip(network.routes, on, strict=True)]
        self.moves = [(route, rate) for route, rate in zip(network.routes, rates, strict=True) if rate]
        self.backward = [(route.target, route.source) for route, _ in self.moves]
        self.leak = [exact(queue.exit_rate) + exact(discount) for queue in network.queues]
        self.cost_rate = [exact(queue.holding_cost) for queue in network.queues]
        for route, rate in self.moves:
            self.cost_rate[route.source] += rate * exact(route.cost)
        self.paying = _closure({i for i, cost in enumerate(self.cost_rate) if cost}, self.backward)
        self.exits = {i for i, leak in enumerate(self.leak) if leak}

    def matrix(self, inside: list[int]) -> fmpq_mat:
        """Return minus the generator, for some of the queues."""
        row = {queue: position for position, queue in enumerate(inside)}
        matrix = fmpq_mat(len(inside), len(inside))
        for queue in inside:
            matrix[row[queue], row[queue]] = self.leak[queue]
        for route, rate in self.moves:
            if route.source in row:
                matrix[row[route.source], row[route.source]] += rate
                if route.target in row:
                    matrix[row[route.source], row[route.target]] -= rate
        return matrix


def unit_costs(network: Network, on: Sequence[bool]) -> Costs:
    """Return y under a policy."""
    unit = _Unit(network, on, network.discount)
    everywhere = set(range(len(network.queues)))
    trapped = everywhere - _closure(unit.exits | (everywhere - unit.paying), unit.backward)
    endless = _closure(trapped, unit.backward)
    inside = sorted(unit.paying - endless)
    solved = unit.matrix(inside).solve(fmpq_mat(len(inside), 1, [unit.cost_rate[i] for i in inside]))
    y: Costs = [None if i in endless else fmpq(0) for i in everywhere]
    for queue, cost in zip(inside, solved.entries(), strict=True):
        y[queue] = cost
    return y


def switching_functions(network: Network, y: Costs) -> list[fmpq]:
    return [y[route.target] - y[route.source] + exact(route.cost) for route in network.routes]


def optimum(network: Network) -> Costs | None:
    """Return the optimal y by policy iteration, or None if the cost of some queue is infinite under every policy."""
    paying = _Unit(network, [False] * len(network.routes), network.discount).paying
    on = [route.source in paying for route in network.routes]
    while True:
        y = unit_costs(network, on)
        if any(cost is None for cost in y):
            return None
        better = [sigma < 0 if sigma else was for sigma, was in zip(switching_functions(network, y), on, strict=True)]
        if better == on:
            return y
        on = better


def value(network: Network, y: Costs) -> fmpq | None:
    total = fmpq(0)
    for queue, cost in zip(network.queues, y, strict=True):
        weight = exact(queue.arrival_rate) / exact(network.discount or 1)
        if network.criterion != "long-run":
            weight += exact(queue.initial)
        if weight and cost is None:
            return None
        if weight:
            total += weight * cost
    return total


def occupancy(network: Network, on: Sequence[bool]) -> dict[int, fmpq]:
    """Return the long-run mean length of each queue from which a unit can get out of the network."""
    unit = _Unit(network, on, discount=0)
    inside = sorted(_closure(unit.exits, unit.backward))
    arrivals = fmpq_mat(len(inside), 1, [exact(network.queues[i].arrival_rate) for i in inside])
    return dict(zip(inside, unit.matrix(inside).transpose().solve(arrivals).entries(), strict=True))
