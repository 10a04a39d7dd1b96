"""SciPy on the costate equation, and AequilibraE on its stationary form."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import mmqbench as mmq


def scipy_ivp(problem: mmq.Problem, events: bool, times: np.ndarray) -> Callable[[], Any]:
    """In time to go, with y at `times`."""
    source, target, v, q = problem.source, problem.target, problem.route_cost, problem.holding_cost
    gamma, high = problem.exit_rate.at(0), problem.max_rate.at(0)

    def drift(_: float, y: np.ndarray) -> np.ndarray:
        return q - gamma * y + np.bincount(source, high * np.minimum(y[target] - y[source] + v, 0), len(y))

    routes = zip(source.tolist(), target.tolist(), v.tolist(), strict=True)
    switching = [lambda _, y, s=s, d=d, cost=cost: y[d] - y[s] + cost for s, d, cost in routes] if events else None
    start = problem.terminal_cost
    return lambda: solve_ivp(
        drift, (0, problem.horizon), start, "DOP853", times, events=switching, rtol=1e-12, atol=1e-12
    )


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
