"""The self-test's tables, as Markdown for the manual."""

from collections.abc import Iterator, Sequence

from mmqbench.harness.selftest import SENSITIVITY_SEEDS, TWO, SelfTest
from mmqbench.harness.selftest.calibration import LEVEL
from mmqbench.harness.selftest.mutants import Fate


def selftest_markdown(result: SelfTest) -> str:
    seeds, caught = result.calibrations[0].seeds, sum(bool(fault.by) for fault in result.faults)
    faults = [
        (c.fault.method, c.fault.description, f"`{c.fault.problem}`", ", ".join(c.by) or "**none**")
        for c in result.faults
    ]
    rejections = [(c.subject, f"{c.runs:,}", str(c.rejections), "; ".join(c.problems)) for c in result.calibrations]
    tests = [
        (
            c.subject,
            t.check,
            f"{t.count:,}",
            f"{t.share_below_level:.1%}",
            f"{t.excess:.3f}",
            f"{t.allowed_excess:.3f}",
        )
        for c in result.calibrations
        for t in c.tests
    ]
    biases = [(found.biased, found.checks, f"{found.smallest:.0e}") for found in result.sensitivities]
    sections = [
        "# Self-test",
        (
            f"Printed by `mmqbench selftest --seeds {seeds}`, "
            "which exits 1 if a fault is missed, a mutant gets the wrong verdict or the level is not held."
        ),
        "## Planted faults",
        f"{caught} of {len(faults)} faults are caught at the default settings.",
        _table(("planted in", "fault", "problem", "checks that fail"), faults),
        *_mutants(result.mutants),
        "## False alarms",
        f"Each of {seeds:,} seeds is one run of correct programs, at a level of {LEVEL:.0%} for the whole run. "
        f"More than {result.calibrations[0].most_rejections} rejections would show that the level is not held.",
        _table(("what is judged", "simulations of each problem", "seeds rejected", "problems"), rejections),
        "Each check is shown on its worst problem. The excess is the most by which the distribution function of its "
        "p-values lies above the uniform one, and the allowed excess is what chance gives to uniform p-values.",
        _table(("what is judged", "check", "p-values", f"share ≤ {LEVEL:g}", "excess", "allowed excess"), tests),
        "## Smallest bias detected",
        f"On `{TWO}` at the default settings, with each of {SENSITIVITY_SEEDS} seeds for the simulation. "
        "The biases tried are 1, 2, 3 and 5 times the powers of ten.",
        _table(("relative bias in", "checks of", "smallest caught"), biases),
    ]
    return "\n\n".join(sections) + "\n"


def _mutants(fates: Sequence[Fate]) -> Iterator[str]:
    yield "## Generated mutants"
    yield (
        "A wrong program misreads one field in one way: it drops, doubles or rounds it, shifts it by one index, or "
        "freezes it at time 0. It is tried on the suites for its kind, and survives if it passes them all. A wrong "
        "answer has a key corrupted, of the wrong type, cut short, misspelt or left out. A harmless mutant restates "
        "its problem or its answer, or leaves out what is optional, and must pass."
    )
    rows = []
    for family in dict.fromkeys(fate.mutant.family for fate in fates):
        members = [fate for fate in fates if fate.mutant.family == family]
        row = [family]
        for is_wrong in (True, False):
            chosen = [fate for fate in members if fate.mutant.is_wrong == is_wrong]
            row += [f"{len(chosen):,}", f"{sum(not fate.is_right for fate in chosen):,}"]
        rows.append(row)
    yield _table(("mutants", "wrong", "survived", "harmless", "did not pass"), rows)
    for suite, names in _only_stopped_by_edges(fates).items():
        yield f"Only the suite `{suite}` stops these {len(names)}: {'; '.join(names)}."
    for fate in (fate for fate in fates if not fate.is_right):
        what = "Survived" if fate.mutant.is_wrong else "Did not pass"
        yield f"**{what}**: {fate.mutant.family}, {fate.mutant.description}."


def _only_stopped_by_edges(fates: Sequence[Fate]) -> dict[str, list[str]]:
    """A program meets its suite of edges last, so one that is stopped there has passed the others."""
    names: dict[str, list[str]] = {}
    for fate in (fate for fate in fates if len(fate.mutant.problems) > 1 and fate.mutant.is_wrong):
        tags = (tag for problem in fate.mutant.problems if problem.name == fate.objected_on for tag in problem.tags)
        for suite in (tag for tag in tags if tag.endswith("-edges")):
            names.setdefault(suite, []).append(fate.mutant.description)
    return names


def _table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headers, ["---"] * len(headers), *rows))
