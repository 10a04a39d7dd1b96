"""Direct collocation of the mean queue lengths with CasADi and Ipopt. Rates are constant on each interval."""

from typing import Any

import casadi
import numpy as np

import mmqbench as mmq


def solve(problem: mmq.Problem, intervals: int = 100, degree: int = 3, tolerance: float = 1e-8) -> mmq.Solution:
    """Radau's points of this `degree`, on even `intervals` that are cut at each change. `tolerance` is Ipopt's."""
    if problem.horizon == np.inf or problem.is_limited:
        raise mmq.Declined("collocation of the means needs a finite horizon, and no servers or capacities")
    even = np.linspace(0, problem.horizon, intervals + 1)
    grid = np.union1d(even[~np.isclose(even[:, None], problem.breakpoints, 1e-12, 0).any(axis=1)], problem.breakpoints)
    points = casadi.collocation_points(degree, "radau")
    slopes, ends, weights = casadi.collocation_coeff(points)
    n, m, steps = problem.n_queues, problem.n_routes, len(grid) - 1
    moves = casadi.sparsify(casadi.DM(np.eye(n)[:, problem.target] - np.eye(n)[:, problem.source]))

    rates, means = casadi.SX.sym("u", m, steps), casadi.SX.sym("x", n, degree * steps)
    x, cost, defects = casadi.SX(problem.initial), casadi.SX(0), []
    for j, (time, step) in enumerate(zip(grid, np.diff(grid), strict=False)):
        inner = means[:, j * degree : (j + 1) * degree]
        flows = casadi.diag(rates[:, j]) @ inner[problem.source.tolist(), :]
        arriving = np.outer(problem.arrival_rate.at(time), np.ones(degree))
        drift = moves @ flows - casadi.diag(problem.exit_rate.at(time)) @ inner + arriving
        paying = casadi.DM(problem.holding_cost).T @ inner + casadi.DM(problem.route_cost).T @ flows
        cost += step * paying @ (weights * np.exp(-problem.discount_rate * (time + step * np.array(points))))
        defects.append(casadi.vec(casadi.horzcat(x, inner) @ slopes - step * drift))
        x = casadi.horzcat(x, inner) @ ends
    cost += np.exp(-problem.discount_rate * problem.horizon) * casadi.dot(problem.terminal_cost, x)

    low, high = (np.ravel([bound.at(time) for time in grid[:-1]]) for bound in (problem.min_rate, problem.max_rate))
    unknowns, free = casadi.veccat(rates, means), np.full(means.numel(), np.inf)
    guess = np.append((low + high) / 2, np.tile(problem.initial + 1, degree * steps))
    # Ipopt's tolerance is absolute, so the cost is scaled to be of the order of the number of intervals.
    scale = steps / (casadi.evalf(casadi.substitute(cost, unknowns, casadi.SX(guess))).full().item() or 1)
    # By default it may leave the bounds by 1e-8, which a large cost turns into a visible gain.
    settings: Any = {"tol": tolerance, "bound_relax_factor": 0, "print_level": 0, "sb": "yes"}
    # With its own scaling, the linear solver stalls on a fine grid where there is nothing to choose.
    settings |= {"mumps_permuting_scaling": 0, "mumps_scaling": 0}
    program = {"x": unknowns, "f": scale * cost, "g": casadi.vertcat(*defects)}
    ipopt = casadi.nlpsol("ipopt", "ipopt", program, {"ipopt": settings, "print_time": False})
    found = ipopt(x0=guess, lbx=np.append(low, -free), ubx=np.append(high, free), lbg=0, ubg=0)
    if not ipopt.stats()["success"]:
        raise mmq.SolverError(f"Ipopt ended with {ipopt.stats()['return_status']}")
    chosen = np.array(found["x"])[: m * steps].reshape(steps, m)
    policy = mmq.Policy(problem, [np.column_stack([grid[:-1], route]) for route in chosen.T])
    return mmq.Solution(value=float(found["f"]) / scale, policy=policy)
