"""Put a solver, a simulator or a file through the checks of its kind. Whatever it does, the result is a record."""

import copy
import json
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mmqbench.checks import answers, mdp_answers, simulators
from mmqbench.checks.judgement import EXPECTED, NoVerdict, explain, if_available
from mmqbench.checks.reference import Reference
from mmqbench.checks.results import Kind, ProblemResult
from mmqbench.formats.answers import solution_from_answer
from mmqbench.harness.portable import ANSWER_PARTS
from mmqbench.harness.solver_host import described
from mmqbench.harness.solver_process import Crash, SolverProcess
from mmqbench.harness.submitted import SubmittedFile
from mmqbench.model.errors import Declined, InputError, quoted
from mmqbench.model.mdp import to_mdp
from mmqbench.model.policy import Routing
from mmqbench.model.problem import Problem
from mmqbench.model.solution import Answer, Solution

UNANSWERED = {"solver": answers.unanswered, "simulator": simulators.unanswered, "mdp": mdp_answers.unanswered}
_MALFORMED = "The answer is malformed"


class _Guarded:
    """Somebody's function in this process. It gets its own copy of a problem, and its time is added up."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self.seconds = function, 0.0

    def __call__(self, subject: object, *more: object) -> Any:
        # Read-only flags do not stop every write, and the reference must not follow a solver's slip.
        own = copy.deepcopy(subject) if isinstance(subject, Problem) else subject
        try:
            start = time.perf_counter()
            returned = self._function(own, *more)
        except Declined as refusal:
            raise NoVerdict("skipped", f"Declined: {refusal}") from None
        except (Exception, SystemExit) as error:
            raise Crash(described(error)) from None
        self.seconds += time.perf_counter() - start
        return returned


def judge_solver(
    reference: Reference, name: str, solver: Callable[..., Any] | SubmittedFile, kind: Kind = "solver"
) -> ProblemResult:
    try:
        if isinstance(solver, SubmittedFile):
            return _judge_file(reference, solver)
        function = solver if isinstance(solver, SolverProcess) else _Guarded(solver)
        result = _judge_function(reference, name, function, kind)
    except EXPECTED as error:
        verdict, reason = explain(error)
        # A message that starts with a file's name must keep its case.
        return UNANSWERED[kind](reference, name, verdict, str(error) if type(error) is InputError else reason)
    return result.model_copy(update={"outcomes": [result.outcomes[0].model_copy(update={"seconds": function.seconds})]})


def _judge_function(reference: Reference, name: str, function: Callable[..., Any], kind: Kind) -> ProblemResult:
    if kind == "simulator":
        return simulators.judge_simulator(reference, name, function)
    if kind == "mdp":
        return mdp_answers.judge(reference, name, function(to_mdp(reference.problem)), _MALFORMED, None)
    return answers.judge(reference, name, _as_solution(reference, function(reference.problem), _MALFORMED))


def _judge_file(reference: Reference, file: SubmittedFile) -> ProblemResult:
    if file.fault:
        raise InputError(file.fault)
    if file.declined:
        raise NoVerdict("skipped", f"Declined: {file.declined}")
    if file.kind == "simulator":
        return simulators.judge_samples(reference, file.name, file.content)
    if file.kind == "mdp":
        return mdp_answers.judge(reference, file.name, file.content, file.where, None)
    return answers.judge(reference, file.name, _as_solution(reference, file.content, file.where))


def _as_solution(reference: Reference, returned: Any, where: str) -> Answer:
    problem, policy = reference.problem, None
    parts = (
        returned.values() if isinstance(returned, Mapping) else returned if isinstance(returned, list | tuple) else ()
    )
    if any(isinstance(part, Routing) for part in parts):
        raise InputError(f"{where}: only a Solution can hold a policy; return Solution(value=…, policy=…)")
    try:
        if isinstance(returned, Solution):
            if not isinstance(returned.policy, Routing | None):
                raise InputError(f"policy: expected a Policy, not {quoted(returned.policy)}")
            policy = returned.policy and returned.policy.fitted_to(problem)
            returned = {**returned.statistics, **{key: getattr(returned, key) for key in ANSWER_PARTS}}
        plain = json.loads(json.dumps(returned, default=lambda value: np.asarray(value, dtype=float).tolist()))
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{where}: {error}") from None
    # Where an answer cannot tell which bound a pinned route follows, it gets the benefit of the doubt.
    optimal = if_available(lambda: reference.simple_policy(problem).levels.initial)
    solution = solution_from_answer(problem, plain, where, default_on=optimal)
    return solution if policy is None else replace(solution, policy=policy)
