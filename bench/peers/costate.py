"""SciPy on the costate equation, and AequilibraE on its stationary form.

SciPy's adapter would flatter us. It also carries the arrivals' cost, keeps a dense output and builds a policy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.csgraph import reverse_cuthill_mckee

import mmqbench as mmq


def _drift(problem: mmq.Problem, order: np.ndarray) -> Callable[[float, np.ndarray], np.ndarray]:
    """In time to go, with the queues in this order."""
    place, n = np.argsort(order), problem.n_queues
    source, target, v = place[problem.source], place[problem.target], problem.route_cost
    q, gamma = problem.holding_cost[order], problem.exit_rate.at(0)[order]
    low, high = problem.min_rate.at(0), problem.max_rate.at(0)
    is_forced = low.any()

    def drift(_: float, y: np.ndarray) -> np.ndarray:
        sigma = y[target] - y[source] + v
        routing = np.minimum(low * sigma, high * sigma) if is_forced else high * np.minimum(sigma, 0)
        return q - gamma * y + np.bincount(source, routing, n)

    return drift


def scipy_ivp(problem: mmq.Problem, events: bool, times: np.ndarray) -> Callable[[], Any]:
    """With y at these times to go."""
    drift = _drift(problem, np.arange(problem.n_queues))
    routes = zip(problem.source.tolist(), problem.target.tolist(), problem.route_cost.tolist(), strict=True)
    switching = [lambda _, y, s=s, d=d, cost=cost: y[d] - y[s] + cost for s, d, cost in routes] if events else None
    start = problem.terminal_cost
    return lambda: solve_ivp(
        drift, (0, problem.horizon), start, "DOP853", times, events=switching, rtol=1e-12, atol=1e-12
    )


def scipy_stiff(problem: mmq.Problem, method: str, tolerance: float) -> Callable[[], float]:
    """The value alone, with the exact Jacobian where the method takes one. Queues are renumbered for a narrow band."""
    n = problem.n_queues
    order = reverse_cuthill_mckee(sparse.csr_array((problem.source + 1, (problem.source, problem.target)), (n, n)))
    place = np.argsort(order)
    source, target, v = place[problem.source], place[problem.target], problem.route_cost
    gamma, low, high = problem.exit_rate.at(0)[order], problem.min_rate.at(0), problem.max_rate.at(0)
    band, drift = int(np.abs(source - target).max()), _drift(problem, order)

    def rates(y: np.ndarray) -> np.ndarray:
        return np.where(y[target] - y[source] + v < 0, high, low)

    def jacobian(_: float, y: np.ndarray) -> sparse.csc_array:
        u = rates(y)
        return sparse.csc_array((u, (source, target)), (n, n)) - sparse.diags_array(gamma + np.bincount(source, u, n))

    def banded(_: float, y: np.ndarray) -> np.ndarray:
        u = rates(y)
        packed = np.bincount((band + source - target) * n + target, u, (2 * band + 1) * n).reshape(-1, n)
        packed[band] -= gamma + np.bincount(source, u, n)
        return packed

    more = {
        "BDF": {"jac": jacobian},
        "Radau": {"jac": jacobian},
        "LSODA": {"jac": banded, "lband": band, "uband": band},
    }
    span, start, units = (0, problem.horizon), problem.terminal_cost[order], problem.initial[order]
    options = {"rtol": tolerance, "atol": tolerance} | more.get(method, {})
    return lambda: float(solve_ivp(drift, span, start, method, span[1:], **options).y[:, 0] @ units)


def aequilibrae(routes: dict[str, np.ndarray], stops: int) -> Callable[[], np.ndarray]:
    """Building is part of what is timed, but making the data frame is not."""
    from aequilibrae.paths.public_transport import HyperpathGenerating

    edges = pd.DataFrame(
        {"tail": routes["from"], "head": routes["to"], "trav_time": routes["cost"], "freq": routes["max_rate"]}
    )
    ends = {"o_vert_ids": np.array([0]), "d_vert_ids": np.array([stops - 1]), "nodes_to_indices": np.arange(stops)}

    def run() -> np.ndarray:
        paths = HyperpathGenerating(edges, **ends)
        paths.run(0, stops - 1, 1.0)
        return np.asarray(paths.u_i_vec)

    return run
