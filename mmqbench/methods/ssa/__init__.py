"""Exact stochastic simulation under a given policy. It sees the event table alone, and treats units as one state."""

import hashlib

from mmqbench.methods.ssa.ensemble import Ensemble, SampleSolution
from mmqbench.model.arrays import Floats
from mmqbench.model.policy import FeedbackPolicy, Policy
from mmqbench.model.problem import Problem


def solve(
    problem: Problem, policy: Policy | FeedbackPolicy, times: Floats | None = None, *, runs: int, seed: int
) -> SampleSolution:
    return Ensemble(problem, policy, times).run(runs, stream_key(seed))


def stream_key(*identity: object) -> int:
    """Unrelated keys for different seeds and purposes, whatever order they are asked for in."""
    return int.from_bytes(hashlib.sha256("\0".join(map(str, identity)).encode()).digest()[:8], "little")
