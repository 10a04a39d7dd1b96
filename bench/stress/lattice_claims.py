"""Hold value iteration, the master equation and the simulation each to the error that it claims."""

import math

from scipy.special import ndtri

import mmqbench as mmq
from bench.stress.analytic_claims import control_of
from bench.stress.findings import Findings, Remark
from bench.stress.judge import lattice
from bench.stress.judge.lattice import Answer
from bench.stress.judge.network import Network
from bench.stress.truth import Truth

RUNS, LONG_RUNS = 20_000, 2000
# Each simulation is tested at this level, so 10,000 right ones raise a false alarm with a chance of 0.1%.
LEVEL = 1e-7
STANDARD_ERRORS = -float(ndtri(LEVEL / 2))
# The standard error of a cost that comes from a few rare events does not make a normal test.
LEAST_SIGNAL = 20
# A smaller relative standard error is rounding: no run met the events that make the cost vary.
LEAST_SPREAD = 1e-14


def examine(problem: mmq.Problem, network: Network, truth: Truth | None, seed: int, findings: Findings) -> None:
    """Solve and price a problem on its states. `truth` is None if the problem is limited."""
    optimum = lattice.solve(network) if truth is None else Answer(float(truth.value), 0.0)
    best = _solved(problem, "value-iteration", None, seed, findings)
    if best:
        _hold(best, optimum, "value-iteration: the value is within its error", findings)
    if best and truth is None:
        # The cost of its policy lies between the optimum and the value that it claims for it.
        allowed = Answer(optimum.value, optimum.error + best.value_error)
        _price(problem, best.policy, allowed, "the cost of value iteration's policy", seed, findings)

    if truth is None:
        switches = [[problem.horizon * (k + 1) / (problem.n_routes + 1)] for k in range(problem.n_routes)]
        on = [(seed + k) % 2 for k in range(problem.n_routes)]
        policy = mmq.Policy.bang_bang(problem, on, switches if problem.horizon < math.inf else None)
        cost = lattice.solve(network, *control_of(policy))
    else:
        policy = mmq.solve(problem).policy
        cost = Answer(float(truth.price(*control_of(policy)).value), 0.0)
    _price(problem, policy, cost, "the cost of a policy", seed, findings)


def _price(problem: mmq.Problem, policy: object, right: Answer, subject: str, seed: int, findings: Findings) -> None:
    if found := _solved(problem, "master-equation", policy, seed, findings):
        _hold(found, right, f"master-equation: {subject} is within its error", findings)
    if found := _solved(problem, "ssa", policy, seed, findings):
        is_normal = LEAST_SPREAD * right.value < found.value_error < right.value / LEAST_SIGNAL
        if right.value > 0 and not is_normal:
            findings.remarks.add(Remark.RARE_COST)
            return
        allowed = right.error + found.statistics.get("cut_off_bias", 0.0) + 1e-12 * right.value
        claim = f"ssa: {subject} is within {STANDARD_ERRORS:.1f} standard errors"
        _hold(found, Answer(right.value, allowed), claim, findings, STANDARD_ERRORS)


def _solved(problem: mmq.Problem, method: str, policy: object, seed: int, findings: Findings) -> mmq.Solution | None:
    runs = LONG_RUNS if problem.criterion == "long-run" else RUNS
    try:
        return mmq.solve(problem, method, policy=policy, runs=runs, seed=seed)
    except (mmq.SolverError, mmq.InputError):
        findings.remarks.add(Remark.METHOD_REFUSED)
        return None


def _hold(found: mmq.Solution, right: Answer, claim: str, findings: Findings, errors: float = 1.0) -> None:
    is_true = abs(found.value - right.value) <= errors * found.value_error + right.error + math.ulp(right.value)
    findings.check(
        claim, is_true, f"{found.value} ± {found.value_error:.3g}, against {right.value} ± {right.error:.3g}"
    )
