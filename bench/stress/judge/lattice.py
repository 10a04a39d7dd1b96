"""Small problems with servers, capacities or bounds that depend on the state, solved on all their states by SciPy."""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

from bench.stress.judge.finite import Undecidable
from bench.stress.judge.network import Control, Network, rate_at

# Each is the room for arrivals beyond the initial units, and a tolerance. The two results' distance is the error.
ROUGH, FINE = (14, 1e-11), (20, 1e-13)
ROUNDING = 1e-11


class Answer(NamedTuple):
    value: float
    error: float


def solve(network: Network, control: Control | None = None, changes: Sequence[float] = ()) -> Answer:
    """Return the optimal cost, or the cost of a control that changes only at these times."""
    rough, fine = (_States(network, room).value(control, changes, tolerance) for room, tolerance in (ROUGH, FINE))
    if not abs(rough - fine) <= 1e-7 * fine + 1e-13:
        raise Undecidable("the states are too few for the arrivals")
    return Answer(fine, abs(rough - fine) + ROUNDING * (fine + 1e-2))


class _States:
    def __init__(self, network: Network, room: int) -> None:
        self.network, queues = network, network.queues
        most = int(sum(queue.initial for queue in queues)) + room * any(queue.arrival_rate for queue in queues)
        box = product(*(range(int(min(queue.capacity, most)) + 1) for queue in queues))
        self.counts = np.array([state for state in box if sum(state) <= most])
        self._number = {tuple(state): j for j, state in enumerate(self.counts.tolist())}
        self.start = self._number[tuple(int(queue.initial) for queue in queues)]
        self.stay, unit = np.arange(len(self.counts)), np.eye(len(queues), dtype=int)
        self.after_exit = [self._after(-change) for change in unit]
        self.after_arrival = [self._after(change) for change in unit]
        self.after_move = [self._after(unit[route.target] - unit[route.source]) for route in network.routes]

    def _after(self, change: np.ndarray) -> np.ndarray:
        """Return where a change leads from each state. One that is not possible leaves the state as it is."""
        return np.array([self._number.get(tuple(state), j) for j, state in enumerate((self.counts + change).tolist())])

    def _best(self, values: np.ndarray) -> list[np.ndarray]:
        moves = zip(self.network.routes, self.after_move, strict=True)
        return [values[after] - values + route.cost < -1e-13 * np.abs(values) for route, after in moves]

    def _events(self, on: Sequence[np.ndarray | bool], time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rate and the result of each event in each state, and each state's cost per unit time."""
        rates, results, cost = [], [], np.zeros(len(self.counts))
        for i, queue in enumerate(self.network.queues):
            count, arrivals = self.counts[:, i], rate_at(queue.arrival_rate, time)
            rates += [rate_at(queue.exit_rate, time) * np.minimum(count, queue.servers), np.full(len(cost), arrivals)]
            results += [self.after_exit[i], self.after_arrival[i]]
            cost += queue.holding_cost * count + queue.loss_cost * arrivals * (count == queue.capacity)
        for route, after, is_on in zip(self.network.routes, self.after_move, on, strict=True):
            high = route.rate(True, time)
            if isinstance(is_on, np.ndarray):  # only a policy with feedback can follow a bound that moves
                high += sum(slope * self.counts[:, i] for i, slope in route.slopes.items())
            flow = np.where(is_on, high, route.rate(False, time)) * self.counts[:, route.source] * (after != self.stay)
            rates.append(flow)
            results.append(after)
            cost += route.cost * flow
        return np.array(rates), np.array(results), cost

    def value(self, control: Control | None, changes: Sequence[float], tolerance: float) -> float:
        if self.network.horizon < math.inf:
            return self._integrated(control, changes, tolerance)
        if control:
            return self._for_ever(control(0))[0]
        on = self._best(np.zeros(len(self.counts)))
        for _ in range(100):
            value, values = self._for_ever(on)
            on, before = self._best(values), on
            if np.array_equal(on, before):
                return value
        raise Undecidable("policy iteration did not settle")

    def _integrated(self, control: Control | None, changes: Sequence[float], tolerance: float) -> float:
        def drift(_: float, values: np.ndarray, start: float) -> np.ndarray:
            rates, results, cost = self._events(control(start) if control else self._best(values), start)
            return cost + (rates * (values[results] - values)).sum(axis=0) - self.network.discount * values

        values = self.counts @ np.array([float(queue.terminal_cost) for queue in self.network.queues])
        for start, end in reversed(list(pairwise(self.network.edges(changes)))):
            found = solve_ivp(drift, (0, end - start), values, "DOP853", args=(start,), rtol=tolerance, atol=tolerance)
            values = found.y[:, -1]
        return float(values[self.start])

    def _for_ever(self, on: Sequence[np.ndarray | bool]) -> tuple[float, np.ndarray]:
        """Return a policy's value and its table. Every queue must have an exit, so that the network can empty."""
        rates, results, cost = self._events(on, 0)
        size, rows = len(cost), np.broadcast_to(self.stay, rates.shape)
        moves = sparse.csr_array((rates.ravel(), (rows.ravel(), results.ravel())), shape=(size, size))
        matrix = sparse.diags_array(rates.sum(axis=0) + self.network.discount) - moves
        if self.network.discount:
            values = spsolve(matrix.tocsc(), cost)
            return float(values[self.start]), values
        # The empty state's value is 0, so its column is free to hold the long-run cost per unit time.
        values = spsolve(sparse.hstack([np.ones((size, 1)), matrix[:, 1:]], format="csc"), cost)
        gain, values[0] = float(values[0]), 0.0
        return gain if self.network.criterion == "long-run" else float(values[self.start]), values
