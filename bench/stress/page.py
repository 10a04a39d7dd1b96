"""The counts of a stress test, in Markdown."""

from collections import Counter

from bench.markdown import table
from bench.stress.findings import Findings, Remark
from bench.stress.problems import FAMILIES, family_of, generate


def describe(seed: int, all_findings: list[Findings]) -> str:
    """Return the page for the findings on the problems 0, 1, 2 and so on."""
    held = sum((findings.held for findings in all_findings), Counter())
    broken = Counter(claim for findings in all_findings for claim in findings.faults)
    failed = sum(bool(findings.faults) for findings in all_findings)
    claims = [(claim, f"{held[claim]:,}", f"{broken[claim]:,}") for claim in sorted({*held, *broken})]
    return "\n\n".join(
        [
            f"Of {len(all_findings):,} problems from the seed {seed}, {failed:,} showed a fault. "
            f"{held.total():,} claims were examined and true.",
            "## Problems",
            "The error is the analytic method's largest in the value or y, and the bound its largest `value_error`. "
            "Both are relative.",
            _families(seed, all_findings),
            "## Claims",
            table(("claim", "times true", "problems on which it was false"), claims),
            "## Without a verdict",
            "These problems got no answer, a wide one, or no judgement in some part. That part is not counted as true.",
            _remarks(all_findings),
        ]
    )


def _families(seed: int, all_findings: list[Findings]) -> str:
    rows = []
    for family in FAMILIES:
        numbers = [number for number in range(len(all_findings)) if family_of(number) is family]
        finite = sum(generate(seed, number)["horizon"] != "inf" for number in numbers)
        largest = []
        for name in ("error", "bound"):
            errors = [all_findings[number].errors[name] for number in numbers if name in all_findings[number].errors]
            largest.append(f"{max(errors):.0e}" if errors else "")
        rows.append((family.name, family.description, f"{finite:,}", f"{len(numbers) - finite:,}", *largest))
    return table(("family", "rates and costs", "finite horizons", "infinite horizons", "error", "bound"), rows)


def _remarks(all_findings: list[Findings]) -> str:
    counts = Counter(
        (remark, family_of(number)) for number, findings in enumerate(all_findings) for remark in findings.remarks
    )
    rows = [(remark, *(f"{counts[remark, family]:,}" for family in FAMILIES)) for remark in Remark]
    return table(("", *(family.name for family in FAMILIES)), rows)
