"""Put the analytic method's solution before the prover."""

import math
from collections.abc import Callable

from mmqbench.methods import analytic
from mmqbench.methods.analytic import finite
from mmqbench.methods.analytic.result import Optimum
from mmqbench.model.candidate import Recipient
from mmqbench.model.errors import Declined
from mmqbench.model.problem import Problem
from mmqbench.proof import stationary
from mmqbench.proof.finite import Prover
from mmqbench.proof.result import Proof


def prove(problem: Problem) -> Proof:
    """Return the proof alone. The prover works in doubles, so it has no use for a solution with more digits."""
    return _proved(problem, finite.solve_in_doubles)[1]


def solve_and_prove(problem: Problem) -> tuple[Optimum, Proof]:
    return _proved(problem, finite.solve)


def _proved(problem: Problem, solve_finite: Callable[[Problem, Recipient], Optimum]) -> tuple[Optimum, Proof]:
    if problem.is_limited:
        raise Declined(
            "there is no proof: servers, capacities or bounds that depend on the state put this problem outside the "
            "theorem; the method value-iteration gives its optimum"
        )
    if problem.criterion.has_end:
        prover = Prover(problem)
        return solve_finite(problem, prover.take), prover.proof()
    optimum = analytic.optimum(problem)
    return optimum, stationary.prove(problem, optimum.costate)


def nanoseconds(optimum: Optimum) -> float:
    """Roughly the time of solving again with a proof, from the steps that this solution took."""
    problem = optimum.problem
    return (optimum.statistics.get("steps", 0) + 1) * (4e5 + 800 * (problem.n_queues + problem.n_routes))


def compile_prover() -> None:
    queues = {"exit_rate": [1, 2], "holding_cost": 1, "arrival_rate": 1}
    for horizon in (1, math.inf):
        solve_and_prove(Problem(queues, [{"from": 0, "to": 1, "max_rate": 1}], horizon=horizon))
