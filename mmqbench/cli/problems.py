"""The commands that deal with single problems and with suites' contents."""

import json
from pathlib import Path
from typing import Annotated

import typer

from mmqbench.cli.messages import announce_compiling, tell
from mmqbench.cli.options import Horizon, Only, Seed, Sources, Tag, parse_horizon
from mmqbench.model.errors import InputError, SolverError, quoted


def solve(
    file: Annotated[Path, typer.Argument(help="A problem file: TOML, JSON or SBML.", metavar="FILE")],
    method: Annotated[
        str, typer.Option(help="analytic, value-iteration, ssa or master-equation.", metavar="M")
    ] = "analytic",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, in the format of an answer.")] = False,
    horizon: Horizon = None,
    points: Annotated[
        int | None,
        typer.Option(min=2, help="Add each queue's mean and standard deviation at K even times.", metavar="K"),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(min=2, help="Runs of the simulation. Default: 100000.", metavar="N")
    ] = None,
    seed: Seed = 0,
    policy: Annotated[
        Path | None, typer.Option(help="Evaluate the policy in this answer, not the optimal one.", metavar="FILE")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Save a figure of the solution, as .svg, .pdf or .png.", metavar="FILE")
    ] = None,
) -> None:
    """Solve one problem by one method."""
    from mmqbench.formats.answers import read_answer, solution_from_answer
    from mmqbench.formats.problems import load

    problem, given = load(file, horizon=parse_horizon(horizon)), None
    if policy is not None:
        answer = read_answer(policy)
        given = solution_from_answer(
            problem, {"value": 0} | answer if isinstance(answer, dict) else answer, str(policy)
        ).policy
        if given is None:
            raise InputError(f"{policy}: has no policy; it needs routes, each with initial_rate and switch_times")
    if plot is not None and plot.suffix.lower() not in (".svg", ".pdf", ".png"):
        raise InputError(f"--plot {plot}: the file must end in .svg, .pdf or .png")

    from mmqbench.methods import registry

    announce_compiling()
    try:
        solution = registry.solve(problem, method, policy=given, points=points, runs=runs, seed=seed)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except SolverError as error:
        raise SolverError(f"{file}: {error}") from None
    if as_json:
        print(json.dumps(solution.to_dict(), allow_nan=False))
    else:
        from mmqbench.report.terminal import print_solution

        print_solution(solution)
    if plot is not None:
        from mmqbench.report.files import save_figure
        from mmqbench.report.notebook import plot_solution

        save_figure(plot_solution(solution), plot)


def suites(
    suite: Annotated[str | None, typer.Argument(help="List this suite's problems instead.", metavar="[SUITE]")] = None,
) -> None:
    """List the built-in suites."""
    from mmqbench.harness.suites import BUILT_IN, collect, describe
    from mmqbench.report.terminal import print_rows

    if suite is None:
        print_rows(
            ["suite", "problems", "what it holds"],
            [[name, str(len(collect([name]))), describe(name)] for name in BUILT_IN],
        )
        return
    problems = [entry.problem for entry in collect([suite])]
    rows = [
        [p.name, str(p.n_queues), str(p.n_routes), f"{p.horizon:g}", ", ".join(p.tags), p.description] for p in problems
    ]
    print_rows(["problem", "queues", "routes", "horizon", "tags", "description"], rows)


def new(
    file: Annotated[Path | None, typer.Argument(help="Where to write it. Default: print it.", metavar="[FILE]")] = None,
) -> None:
    """Write a commented problem file to start from."""
    from mmqbench.formats.files import write_atomically
    from mmqbench.harness.suites import TEMPLATE

    text = TEMPLATE.read_text(encoding="utf-8")
    if file is None:
        print(text, end="")
        return
    if file.suffix.lower() != ".toml":
        raise InputError(f"{file}: the name must end in .toml")
    if file.exists():
        raise InputError(f"{file}: exists already, and is left as it is; choose another name")
    write_atomically(file, text)
    tell(f"Wrote {file}")


def export(
    out: Annotated[Path, typer.Option(help="Folder for the problem files.", metavar="DIR")],
    sources: Sources = None,
    file_format: Annotated[str, typer.Option("--format", help="json or toml.", metavar="FORMAT")] = "json",
    only: Only = None,
    tag: Tag = None,
) -> None:
    """Write a suite's problems as files, for solvers in other languages."""
    from mmqbench.formats.problems import load, save
    from mmqbench.harness.suites import collect, file_stem

    if file_format not in ("json", "toml"):
        raise InputError(f"--format: must be json or toml, not {quoted(file_format)}")
    problems = [entry.problem for entry in collect(sources or ["paper"], only=only or (), tags=tag or ())]
    paths = [out / f"{file_stem(problem.name)}.{file_format}" for problem in problems]
    for problem, path in zip(problems, paths, strict=True):
        try:
            unchanged = not path.exists() or load(path) == problem
        except InputError:
            unchanged = False
        if not unchanged:
            raise InputError(f"{path}: exists with other content, and is left as it is; choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    for problem, path in zip(problems, paths, strict=True):
        save(problem, path)
    tell(f"Wrote {len(paths)} problem file{'s' * (len(paths) > 1)} to {out}")
