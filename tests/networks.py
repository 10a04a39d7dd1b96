"""Problems that many tests use."""

import math
from functools import cache
from pathlib import Path

import numpy as np

import mmqbench as mmq

TWO_QUEUES_VALUE = 112.4977297716321
TWO_QUEUES_SWITCH = 10 - math.log(3)


@cache
def _built_in():
    return {
        problem.name: problem
        for suite in ("paper", "hard", "applied", "limits", "discounted", "simulators", "mdp")
        for problem in mmq.suite(suite)
    }


def built_in(name):
    return _built_in()[name]


def fault(name):
    """A small problem that is hard to get right in doubles."""
    return mmq.load(Path(__file__).parent / "faults" / f"{name}.toml")


def two_queues(**changes):
    return built_in("paper-two-queues-v1").replace(**changes)


def one_queue(horizon, **queue):
    return mmq.Problem([{"name": "a", **queue}], horizon=horizon)


def network(seed, n=None, *, horizon=3.0, decades=0, forced=False, arrivals=False, schedules=False, units=4):
    """A random network whose rates are spread over `decades` orders of magnitude."""
    random = np.random.default_rng(seed)
    n = n or int(random.integers(2, 5))
    m = int(random.integers(1, 2 * n + 1))

    def rates(count):
        return random.uniform(0.3, 2, count) * 10 ** random.uniform(-decades / 2, decades / 2, count)

    def scheduled(values):
        if not schedules:
            return values
        return [[[0, v], [horizon * random.uniform(0.1, 0.9), v * random.uniform(1, 3)]] for v in values]

    exit_rate, high, source = rates(n), rates(m), random.integers(0, n, m)
    queues = {
        "exit_rate": scheduled(exit_rate),
        "holding_cost": exit_rate * random.uniform(0.3, 5, n),
        "terminal_cost": random.uniform(0, 3, n) * (random.random() < 0.5),
        "initial": random.multinomial(units, np.full(n, 1 / n)),
        "arrival_rate": scheduled(random.uniform(0, 0.3, n) * arrivals),
    }
    routes = {
        "from": source,
        "to": (source + random.integers(1, n, m)) % n,
        "max_rate": scheduled(high),
        "min_rate": high * random.uniform(0, 0.5, m) * (random.random(m) < 0.5) * forced,
        "cost": random.uniform(0, 1, m),
    }
    return mmq.Problem(queues, routes, horizon=horizon)


def stiff_network(seed, n, *, forced=False, whole_costs=False):
    """Rates from 0.01 to 1,000. With whole costs, a quarter of the queues are free and most have no exit."""
    random, source = np.random.default_rng(seed), np.repeat(np.arange(n), 2)
    high = 10 ** random.uniform(-2, 3, 2 * n)
    queues = {
        "exit_rate": 10 ** random.uniform(-2, 3, n) * (random.random(n) < (0.2 if whole_costs else 1)),
        "holding_cost": random.integers(0, 4, n) if whole_costs else random.uniform(0.1, 5, n),
        "terminal_cost": random.integers(0, 4, n) * whole_costs,
        "initial": 1,
    }
    routes = {
        "from": source,
        "to": (source + random.integers(1, n, 2 * n)) % n,
        "max_rate": high,
        "min_rate": high * random.random(2 * n) * forced,
        "cost": random.uniform(0, 0.1, 2 * n),
    }
    return mmq.Problem(queues, routes, horizon=10)


def with_extra_queue(problem, cost, reachable):
    """A queue without units. If a route leads there, its terminal cost makes sure that the route is never worth it."""
    content = problem.to_dict()
    terminal = cost * bool(problem.terminal_cost.any())
    content["queues"].append({"name": "extra", "exit_rate": 1, "holding_cost": cost, "terminal_cost": terminal})
    content["routes"] += [{"from": content["queues"][0]["name"], "to": "extra", "max_rate": 1}] * reachable
    return mmq.Problem(**content)


def switches(solution):
    return solution.policy.switch_times


def assert_same_switches(ours, theirs, tolerance):
    assert [len(times) for times in ours] == [len(times) for times in theirs]
    assert np.allclose(np.concatenate([[], *ours]), np.concatenate([[], *theirs]), rtol=0, atol=tolerance)
