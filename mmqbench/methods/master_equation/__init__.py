"""The master equation: the distribution of the state under a given policy. It does not assume independent units."""

import math

from mmqbench.methods.master_equation import stationary, transient
from mmqbench.model.arrays import Floats
from mmqbench.model.policy import FeedbackPolicy, Policy
from mmqbench.model.problem import Problem
from mmqbench.model.solution import Solution


def solve(problem: Problem, policy: Policy | FeedbackPolicy, times: Floats | None = None) -> Solution:
    return stationary.solve(problem, policy) if problem.horizon == math.inf else transient.solve(problem, policy, times)


def nanoseconds(problem: Problem, policy: Policy | FeedbackPolicy) -> float:
    """A rough figure for the time that `solve` takes, from counts alone."""
    events = 2 * problem.n_queues + problem.n_routes
    if problem.horizon == math.inf:
        states, operations = stationary.factoring_work(problem, stationary.lattice_population(problem, policy))
    else:
        states, sweeps = transient.work(problem, policy)
        operations = sweeps * (states * events + 1e4)
    return operations + states * events * (200 + 20 * problem.n_queues)
