"""The problems that are timed."""

import numpy as np

import mmqbench as mmq


def three_queues(population: int = 52, horizon: float | str = 10) -> mmq.Problem:
    """The paper's example, with all but two of the units in the first queue."""
    problem = next(problem for problem in mmq.suite("paper") if problem.name == "paper-three-queues-v1.6-exit3-2")
    return problem.replace(initial=[population - 2, 1, 1], horizon=horizon)


def random_network(n: int, routes_per_queue: int = 4, initial: float = 1, horizon: float = 10) -> mmq.Problem:
    random, source = np.random.default_rng(n), np.repeat(np.arange(n), routes_per_queue)
    queues = {"exit_rate": random.uniform(0.2, 2, n), "holding_cost": random.uniform(0.5, 5, n), "initial": initial}
    routes = {
        "from": source,
        "to": (source + random.integers(1, n, len(source))) % n,
        "max_rate": random.uniform(0.5, 2, len(source)),
        "cost": random.uniform(0, 1.5, len(source)),
    }
    return mmq.Problem(queues, routes, horizon=horizon)


def stiff_ring(n: int, two_way: bool = False) -> mmq.Problem:
    """Routes to the next queue and the seventh, with rates over five decades.

    With `two_way`, every tenth queue also trades units with the next at a fixed, fast rate, as in a quick reaction.
    """
    random, queue = np.random.default_rng(n), np.arange(n)
    queues = {"exit_rate": 10 ** random.uniform(-2, 3, n), "holding_cost": random.uniform(0.1, 5, n), "initial": 1}
    pairs = queue[::10] if two_way else queue[:0]
    fixed = np.full(2 * len(pairs), 1000.0)
    routes = {
        "from": np.concatenate([queue, queue, pairs, pairs + 1]),
        "to": np.concatenate([queue + 1, queue + 7, pairs + 1, pairs]) % n,
        "max_rate": np.append(10 ** random.uniform(-2, 3, 2 * n), fixed),
        "min_rate": np.append(np.zeros(2 * n), fixed),
        "cost": np.append(random.uniform(0, 0.1, 2 * n), 0 * fixed),
    }
    return mmq.Problem(queues, routes, horizon=100)


def call_centre(servers: int = 100) -> mmq.Problem:
    """Twelve hours of calls that take five minutes. In the busiest hour the servers have a load of 96%."""
    loads = np.array([300, 600, 900, 1100, 1150, 1000, 950, 1100, 1000, 800, 500, 300]) * servers / 100
    calls = {"arrival_rate": [[hour, rate] for hour, rate in enumerate(loads.tolist())], "exit_rate": 12}
    return mmq.Problem([{"name": "calls", "servers": servers, "holding_cost": 1, **calls}], horizon=12)


def day_with_overflow(servers: int) -> mmq.Problem:
    """The same day, in which calls may be sent to a fifth as many dearer servers."""
    (calls,) = call_centre(servers).to_dict()["queues"]
    spare = {"name": "spare", "exit_rate": 12, "servers": servers // 5, "holding_cost": 1.2}
    return mmq.Problem([calls, spare], [{"from": "calls", "to": "spare", "max_rate": 2, "cost": 0.05}], horizon=12)


def with_limits(problem: mmq.Problem) -> mmq.Problem:
    """Ten servers in every queue, and room for two units more than it starts with, so that both limits bind."""
    return problem.replace(servers=10, capacity=np.maximum(problem.initial, 8) + 2)


def overflow(servers: int = 50) -> mmq.Problem:
    """Calls at a load of 0.96, which may be sent to a fifth as many dearer servers."""
    queues = {"arrival_rate": [0.96 * servers, 0], "servers": [servers, servers // 5], "holding_cost": [1, 1.2]}
    return mmq.Problem(queues | {"exit_rate": 1}, [{"from": 0, "to": 1, "max_rate": 1, "cost": 0.5}], horizon="inf")


def tandem(load: float = 0.9) -> mmq.Problem:
    queues = {"arrival_rate": [load, 0], "exit_rate": [0, 1], "servers": 1, "holding_cost": [1, 2]}
    return mmq.Problem(queues, [{"from": 0, "to": 1, "max_rate": 1}], horizon="inf")


def wards(*beds: int, demand: float = 1) -> mmq.Problem:
    """Up to four. A patient may be moved to any later ward, and one who finds no bed is lost."""
    n = len(beds)
    queues = {
        "arrival_rate": demand * np.array([5, 3, 2, 4][:n]),
        "exit_rate": [0.2, 0.15, 0.1, 0.16][:n],
        "holding_cost": [1, 1, 0.6, 0.8][:n],
        "capacity": beds,
        "loss_cost": 50,
    }
    source, target = np.triu_indices(n, 1)
    return mmq.Problem(queues, {"from": source, "to": target, "max_rate": 1, "cost": 2}, horizon="inf")


def grid_arrays(side: int) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """A square of stops with routes to their four neighbours. Waiting costs 1, and the last stop is the destination."""
    random, stops = np.random.default_rng(side), np.arange(side * side).reshape(side, side)
    tails = np.concatenate([stops[:, :-1].ravel(), stops[:-1].ravel()])
    heads = np.concatenate([stops[:, 1:].ravel(), stops[1:].ravel()])
    source, target = np.append(tails, heads), np.append(heads, tails)
    last = (stops.ravel() == stops.max()).astype(float)
    queues = {"exit_rate": last, "holding_cost": 1 - last, "initial": last[::-1]}
    return queues, {
        "from": source,
        "to": target,
        "max_rate": random.uniform(0.5, 2, len(source)),
        "cost": random.uniform(0, 1.5, len(source)),
    }
