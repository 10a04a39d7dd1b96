"""Hold the analytic method's value, y, policy and bounds to the truth."""

import sys

from flint import arb

import mmqbench as mmq
from bench.stress.findings import Findings, Remark
from bench.stress.judge import stationary
from bench.stress.judge.network import Control, Network
from bench.stress.truth import Truth, distance
from mmqbench.methods import analytic
from mmqbench.model.reach import InfiniteCost

PROMISE = 1e-8
# The manual promises relative accuracy only above this.
SMALLEST = 1e-200


def control_of(policy: mmq.Policy) -> tuple[Control, list[float]]:
    """Return a bang-bang policy as the judge takes it, with the times at which it changes."""
    return lambda time: (policy.levels.at(time) > 0).tolist(), policy.levels.times.tolist()


def _relative(error: arb | float, truth: arb) -> float:
    return float(error / truth.max(arb(SMALLEST)))


def examine(problem: mmq.Problem, network: Network, truth: Truth, must_answer: bool, findings: Findings) -> None:
    """Solve a problem analytically, and note what is true and false of the answer."""
    try:
        found = analytic.optimum(problem)
    except InfiniteCost as error:
        findings.check("solve: a cost is infinite", not truth.is_finite, str(error))
        findings.remarks.add(Remark.INFINITE_COST)
        return
    except (mmq.SolverError, mmq.InputError) as error:
        findings.remarks.add(Remark.SOLVE_REFUSED)
        if must_answer:
            findings.check("solve: it answers", False, str(error))
        return
    if not truth.is_finite:
        findings.check("solve: a cost is infinite", False, f"it is, and the value is given as {found.value}")
        return

    numbers = [("value", found.value, found.value_error, truth.value)]
    numbers += [("y(0)", *entry) for entry in zip(found.costate, found.costate_errors, truth.y, strict=False)]
    for name, number, bound, right in numbers:
        error, details = (
            distance(float(number), right),
            f"{number} ± {bound:.3g}, against {right.str(20, radius=False)}",
        )
        # The judge itself does not follow y far below the smallest double.
        findings.check(f"solve: {name} is within its bound", bool(error <= float(bound) + arb("1e-400")), details)
        findings.measure("error", _relative(error, right))
        findings.measure("bound", _relative(float(bound), right))
        if must_answer:
            findings.check(f"solve: {name} is right to 1e-8", _relative(error, right) <= PROMISE, details)
    if _relative(float(found.value_error), truth.value) > PROMISE:
        findings.remarks.add(Remark.WIDE_BOUND)
    _examine_policy(problem, found.policy, truth, findings)
    if found.occupancy is not None:
        for queue, right in stationary.occupancy(network, control_of(found.policy)[0](0)).items():
            mean = float(found.occupancy[queue])
            is_right = _relative(distance(mean, arb(right)), arb(right)) <= PROMISE or arb(right) > sys.float_info.max
            findings.check("solve: a long-run mean is right to 1e-8", is_right, f"{mean}, against {arb(right).str(12)}")


def _examine_policy(problem: mmq.Problem, policy: mmq.Policy, truth: Truth, findings: Findings) -> None:
    cost = truth.price(*control_of(policy))
    pairs = zip([cost.value, *cost.y], [truth.value, *truth.y], strict=True)
    loss = max(_relative(paid - best, best) for paid, best in pairs)
    if loss > PROMISE and not truth.can_be_written():
        findings.remarks.add(Remark.SWITCHES_TOO_CLOSE)
    else:
        findings.check("solve: the policy is optimal to 1e-8", loss <= PROMISE, f"it loses {loss:.3g}: {policy}")
    if not cost.value.is_finite():
        return
    try:
        priced = mmq.solve(problem, policy=policy).value
    except (mmq.SolverError, mmq.InputError):
        findings.remarks.add(Remark.PRICING_REFUSED)
        return
    is_right = _relative(distance(priced, cost.value), cost.value) <= PROMISE
    findings.check("solve: a policy's price is right to 1e-8", is_right, f"{priced}, against {cost.value.str(12)}")
