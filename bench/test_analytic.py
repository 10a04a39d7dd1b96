"""Time for a whole solution, with every switch."""

from functools import cache

import numpy as np
import pytest

import mmqbench as mmq
from bench.networks import grid_arrays, random_network, three_queues
from bench.peers import costate

# queues: (row, target)
ROWS = {
    3: ("analytic, three queues", 50),
    1000: ("analytic, 1,000 queues, 4,000 routes", 50),
    10_000: ("analytic, 10,000 queues, 40,000 routes", 10),
}
GRID = "analytic, infinite horizon, grid of 1e6 queues and 4e6 routes, building included"


@cache
def solved(n):
    problem = three_queues() if n == 3 else random_network(n)
    return problem, mmq.solve(problem)


@cache
def true_costate(n):
    """The optimal policy's cost, by matrix exponentials. An error in its switching times enters only squared."""
    problem, solution = solved(n)
    return mmq.solve(problem, policy=solution.policy).costate


def error_note(n, y):
    return f"error {np.abs(y - true_costate(n)).max():.0e}" if n <= 1000 else ""


@pytest.mark.parametrize("n", ROWS)
def test_ours(measure, n):
    (problem, solution), (row, target) = solved(n), ROWS[n]
    switches = sum(map(len, solution.policy.switch_times))
    note = ", ".join(filter(None, [f"{switches:,} switch{'es' * (switches > 1)}", error_note(n, solution.costate)]))
    found = measure(
        row,
        "mmqbench",
        lambda: mmq.solve(problem),
        target=target,
        against="solve_ivp",
        note=note,
    )
    assert np.array_equal(found.costate, solution.costate)


@pytest.mark.parametrize("n", ROWS)
def test_scipy(benchmark, measure, n):
    (problem, ours), events = solved(n), n <= 1000
    to_go = np.linspace(0, problem.horizon, 2 if events else 201)
    tool = "solve_ivp, DOP853" + (", with events" if events else ", no events")
    theirs = measure(ROWS[n][0], tool, costate.scipy_ivp(problem, events, to_go), rounds=2 if n == 3 else 1)
    benchmark.extra_info["note"] = error_note(n, theirs.y[:, -1])
    assert theirs.y[:, -1] == pytest.approx(ours.costate, abs=1e-6)
    if events:
        for their_times, our_times in zip(theirs.t_events, ours.policy.switch_times, strict=True):
            assert problem.horizon - their_times[::-1] == pytest.approx(our_times, abs=1e-4)
        assert np.abs(ours.costate - true_costate(n)).max() <= np.abs(theirs.y[:, -1] - true_costate(n)).max()
    for time, y in zip(problem.horizon - to_go, theirs.y.T, strict=True):
        sigma = y[problem.target] - y[problem.source] + problem.route_cost
        assert np.all(((ours.policy.rates.at(time) > 0) == (sigma < 0)) | (np.abs(sigma) < 1e-6))


@pytest.mark.parametrize("tool", ["mmqbench", "AequilibraE"])
def test_grid(measure, tool):
    queues, routes = grid_arrays(1000)

    def ours():
        return mmq.solve(mmq.Problem(queues, routes, horizon="inf")).costate

    run = ours if tool == "mmqbench" else costate.aequilibrae(routes, 1000**2)
    y = measure(GRID, tool, run, target=1.5, against="AequilibraE")
    assert np.allclose(y, ours(), rtol=1e-9, atol=0)
