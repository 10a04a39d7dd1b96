"""Judge each tool on the suites of its kind, from the command line as its users would."""

import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from fnmatch import fnmatchcase
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from bench.contestants import CAUSES, CONTESTANTS, SUITES, Cause, Contestant
from bench.markdown import duration, table
from mmqbench.checks.results import Check, ProblemResult
from mmqbench.checks.verdicts import is_objection
from mmqbench.harness import keywords
from mmqbench.harness.solvers import FLAGS
from mmqbench.harness.stored import read_run
from mmqbench.harness.tools import TOOLS, Tool
from mmqbench.report import ranking
from mmqbench.report.tables import markdown_text

TIMEOUT = 120
TITLES = {"solver": "Solvers of the control problem", "simulator": "Simulators", "mdp": "MDP solvers"}
UNEXPLAINED = Cause("*", "*", "fault", "")
INTRODUCTION = f"""\
Every tool is held to the `standard` accuracy level, with {TIMEOUT} s for each problem. A verdict of "fail" says that
a setting does not reach that level, and often the tool does not claim to. So the failures are sorted below:

- An **approximation** is an error that the tool's documentation tells its users to expect at that setting.
- A **fault** is one that it does not.
- A tool that is **out of time** gave no answer, so nothing is known of its accuracy there.
- An **unsupported** feature is declined, and does not count against the tool.

The error is the worst relative error of a value, of y(0) or of a policy's cost. For a simulator it is the largest
bias in a mean that was shown beyond chance. Errors and times cover the problems that were answered. Times include
building the tool's model, and GillesPy2's include its compiler. Slow simulators get fewer runs, so compare their
times with care."""


class Result(NamedTuple):
    contestant: Contestant
    suite: str
    problems: list[ProblemResult]

    @property
    def tool(self) -> Tool:
        return tool_of(self.contestant)

    def checks(self) -> Iterator[tuple[ProblemResult, list[Check]]]:
        return ((p, [check for check in p.checks if check.method == self.contestant.spec]) for p in self.problems)


def tool_of(contestant: Contestant) -> Tool:
    return TOOLS[keywords.split(contestant.spec)[0]]


def measure(chosen: list[str]) -> str:
    """`chosen` are patterns for the contestants, or none for all."""
    entered = [each for each in CONTESTANTS if any(fnmatchcase(each.spec, pattern) for pattern in chosen or "*")]
    with tempfile.TemporaryDirectory() as folder:
        results = [_judged(each, suite, Path(folder)) for each in entered for suite in SUITES[tool_of(each).kind]]
    sections = [INTRODUCTION]
    for kind, title in TITLES.items():
        if own := [result for result in results if result.tool.kind == kind]:
            headers = "tool", "setting", "suite", "verdict", "passed", "not passed", "declined", "worst error", "time"
            sections += [f"## {title}", table(headers, map(_row, own)), *_unsupported(own)]
            for contestant in dict.fromkeys(result.contestant for result in own):
                sections += _failures([result for result in own if result.contestant == contestant])
    return "\n\n".join(sections)


def _judged(contestant: Contestant, suite: str, folder: Path) -> Result:
    """With --resume, our own methods are run once for each suite."""
    print(f"{contestant.spec} on {suite}", file=sys.stderr)
    out = folder / suite
    (out / "results.json").unlink(missing_ok=True)
    options = f"{FLAGS[tool_of(contestant).kind]}={contestant.spec}", *contestant.options, f"--timeout={TIMEOUT}"
    command = [sys.executable, "-m", "mmqbench", "run", suite, *options, "--jobs=1", "--resume", f"--out={out}"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode not in (0, 1):
        raise SystemExit(f"{shlex.join(command)}\n{done.stderr}")
    return Result(contestant, suite, read_run(out / "results.json").problems)


def _row(result: Result) -> tuple[str, ...]:
    (standing,), (spec, setting, options) = ranking.standings(result.problems), result.contestant
    return (
        f"{result.tool.distribution} {version(result.tool.distribution)}",
        f"{setting}: `{' '.join([spec, *options])}`",
        result.suite,
        standing.verdict if standing.verdict in ("pass", "skipped") else f"**{standing.verdict}**",
        *map(str, (standing.passed, standing.not_passed, standing.declined)),
        ranking.error_cell(standing).text,
        duration(standing.seconds) if standing.seconds else "",
    )


def _unsupported(results: list[Result]) -> list[str]:
    reasons = {
        f"- {result.tool.distribution}: {markdown_text(check.note.removeprefix('Declined: '))}": None
        for result in results
        for _, checks in result.checks()
        for check in checks
        if check.note.startswith("Declined: ")
    }
    return ["Unsupported:", "\n".join(reasons)] if reasons else []


def _explains(cause: Cause, spec: str, problem: str, check: Check) -> bool:
    is_late = check.note.startswith("It was stopped after")
    fits = is_late if cause.kind == "out of time" else check.verdict != "error"
    return fits and fnmatchcase(spec, cause.spec) and fnmatchcase(problem, cause.problem)


def _failures(results: list[Result]) -> Iterator[str]:
    spec, by_cause = results[0].contestant.spec, dict[Cause, list[tuple[str, str, str]]]()
    for problem, checks in (pair for result in results for pair in result.checks()):
        if wrong := list(filter(is_objection, checks)):
            matching = (cause for cause in CAUSES if _explains(cause, spec, problem.name, wrong[0]))
            command = problem.reproduce.removesuffix(" --out=results/reproduced")
            row = problem.name, markdown_text(f"{wrong[0].name}: {wrong[0].note}"), f"`{command}`"
            by_cause.setdefault(next(matching, UNEXPLAINED), []).append(row)
    if by_cause:
        yield f"### `{spec}`"
    for cause, rows in by_cause.items():
        yield (
            "**Not yet traced to a cause.**" if cause is UNEXPLAINED else f"**{cause.kind.capitalize()}.** {cause.text}"
        )
        yield table(("problem", "first check that did not pass", "to reproduce"), rows)
