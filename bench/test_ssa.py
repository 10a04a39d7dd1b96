"""Time for each event. Peers get one long run, which is their best case; we get ensembles, statistics included."""

import numpy as np
import pytest

import mmqbench as mmq
from bench.networks import random_network, three_queues
from bench.peers import simulators

ROWS = {
    3: ("SSA, three-queue example", 8),
    20: ("SSA, 20 queues, 40 routes", 4),
    200: ("SSA, 200 queues, 400 routes", 20),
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
    run = (
        simulators.rebop(problem, rates, "sparse" in tool) if "rebop" in tool else simulators.gillespy2(problem, rates)
    )
    final = measure(ROWS[n][0], tool, run, expected_events(problem, rates), "event")
    exact = mmq.solve(problem, policy=mmq.Policy(problem, rates), points=2)
    assert np.all(np.abs(final - exact.mean[-1]) < 5 * exact.sd[-1] + 3)
