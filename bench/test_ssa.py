"""Time for each event. Peers get one long run, which is their best case; we get ensembles, statistics included."""

from functools import partial

import numpy as np
import pytest

import mmqbench as mmq
from bench.networks import random_network, three_queues, with_limits
from mmqbench.adapters import gillespy2, rebop
from mmqbench.methods.ssa import direct
from mmqbench.methods.ssa.ensemble import Ensemble

ROWS = {
    3: ("SSA, three-queue example", 8),
    20: ("SSA, 20 queues, 40 routes", 15),
    200: ("SSA, 200 queues, 400 routes", 50),
    10_000: ("SSA, 10,000 queues, 20,000 routes", None),
}


def network(n):
    """A problem and constant rates for it."""
    problem = three_queues() if n == 3 else random_network(n, 2, initial=50)
    return problem, np.array([0.0, 1.0]) if n == 3 else problem.max_rate.at(0)


def expected_events(problem, rates):
    counting = problem.replace(holding_cost=problem.exit_rate.at(0), route_cost=1.0)
    return mmq.solve(counting, policy=mmq.Policy(counting, rates)).value


@pytest.mark.parametrize("n", ROWS)
def test_ours(measure, n):
    problem, rates = network(n)
    # On the example we also follow the optimal policy through its switch, which the peers cannot.
    policy = mmq.solve(problem).policy if n == 3 else mmq.Policy(problem, rates)
    runs = max(16, int((2e7 if n == 3 else 3e6) / expected_events(problem, rates)))

    def simulate():
        return mmq.solve(problem, "ssa", policy=policy, runs=runs)

    row, target = ROWS[n]
    found = measure(row, "mmqbench", simulate, simulate().statistics["events"], "event", target=target, against="rebop")
    exact = mmq.solve(problem, policy=policy)
    assert abs(found.value - exact.value) < 5 * exact.cost_sd / runs**0.5


@pytest.mark.parametrize("is_limited", [True, False])
@pytest.mark.parametrize("n", [3, 20, 200])
def test_limits(measure, n, is_limited):
    """Against ourselves on the same network without them. The plain simulator checks the answer, run for run."""
    problem, rates = network(n)
    runs = max(16, int((1e7 if n == 3 else 3e6) / expected_events(problem, rates)))
    problem = with_limits(problem) if is_limited else problem
    policy = mmq.Policy(problem, rates)

    def simulate():
        return mmq.solve(problem, "ssa", policy=policy, runs=runs)

    row, tool = f"{ROWS[n][0]}, with servers and capacities", "mmqbench" if is_limited else "ours without limits"
    options = {"target": 0.5, "against": "ours without limits", "window": 2}
    measure(row, tool, simulate, simulate().statistics["events"], "event", **options)
    fast, plain = (Ensemble(problem, policy, simulator=way).run(16, 0).costs for way in (None, direct.simulate))
    assert fast == pytest.approx(plain, rel=1e-10)


@pytest.mark.parametrize(
    ("n", "tool"),
    [(3, "GillesPy2, C++"), *((n, f"rebop, {kind}") for n in (3, 20, 200) for kind in ("dense", "sparse"))],
)
def test_peer(measure, n, tool):
    problem, rates = network(n)
    # A horizon at which units remain, so that the final state can tell a wrong simulation.
    problem = problem.replace(horizon=2)
    wanted = {3: 5e6, 20: 1e6, 200: 1e4 if "dense" in tool else 2e5}[n]
    problem = problem.replace(initial=np.round(problem.initial * wanted / expected_events(problem, rates)))
    fixed, ends = problem.replace(min_rate=rates, max_rate=rates), np.array([0, problem.horizon])
    simulate = partial(rebop.simulate, sparse="sparse" in tool) if "rebop" in tool else gillespy2.ssa
    final = measure(
        ROWS[n][0], tool, lambda: simulate(fixed, ends, 1, 1)[0, -1], expected_events(problem, rates), "event"
    )
    exact = mmq.solve(fixed, points=2)
    assert np.all(np.abs(final - exact.mean[-1]) < 5 * exact.sd[-1] + 3)
