"""What a check is, and how its measurements become a verdict."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from mmqbench.compare.results import Check, Verdict
from mmqbench.compare.statistics import Spread
from mmqbench.model.errors import Declined, InputError, LimitError, SolverError

Subject = TypeVar("Subject")


class NoVerdict(Exception):
    """Ends a check that cannot be decided, with the reason."""

    def __init__(self, verdict: Verdict, reason: str) -> None:
        super().__init__(verdict, reason)
        self.verdict, self.reason = verdict, reason


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    note: str
    error: float | None = None
    tolerance: float | None = None
    tolerance_source: str = ""
    floor: float = 0.0
    p_value: float | None = None
    order: float | None = None

    def adding(self, remark: str) -> "Finding":
        return replace(self, note=f"{self.note} {remark}".strip())

    def unless_too_wide(self, too_wide: bool, reason: str) -> "Finding":
        """A test that could hardly have failed is no evidence."""
        return replace(self, verdict="inconclusive").adding(reason) if too_wide and self.verdict == "pass" else self


@dataclass(frozen=True)
class Rule(Generic[Subject]):
    """A check. `judge` takes the evidence and, if the check is statistical, uses the level that it is given."""

    name: str
    method: str
    compared: str
    judge: Callable[[Subject, float], Finding]
    applies: Callable[[Subject], bool] = lambda subject: True
    statistical: bool = False

    def check(self, subject: Subject, level: float) -> Check:
        try:
            finding = self.judge(subject, level)
        except Exception as error:
            finding = Finding(*explain(error))
        numbers = {key: _finite(getattr(finding, key)) for key in ("error", "tolerance", "p_value", "order")}
        texts = {"note": finding.note, "tolerance_source": finding.tolerance_source, "compared": self.compared}
        floor = _finite(finding.floor) or 0.0
        return Check(name=self.name, method=self.method, verdict=finding.verdict, floor=floor, **numbers, **texts)  # type: ignore[arg-type]


def explain(error: Exception) -> tuple[Verdict, str]:
    if isinstance(error, NoVerdict):
        return error.verdict, error.reason
    if isinstance(error, LimitError | Declined):
        return "skipped", sentence(str(error))
    if isinstance(error, InputError | SolverError):
        return "error", sentence(str(error))
    return "error", f"{type(error).__name__}: {error}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith((".", "?")))


def relative(difference: float, scale: float) -> float:
    """Where the right answer is zero, only zero is close to it."""
    return abs(difference) / abs(scale) if scale else 0.0 if difference == 0 else math.inf


def bounded(error: float, tolerance: float, source: str, note: str, floor: float = 1e-12) -> Finding:
    """NaN fails."""
    return Finding("pass" if error <= tolerance else "fail", note, error, tolerance, source, floor)


def by_test(deviation: float, spread: Spread, level: float, scale: float, note: str, among: int = 1) -> Finding:
    """The most significant of `among` tests, which share the level equally. Sizes are given relative to `scale`."""
    p = min(1.0, among * spread.p_value(deviation))
    source = f"a test at level {level:.2g}" + (f", shared by {among} comparisons" if among > 1 else "")
    sizes = abs(deviation) / (scale or 1), spread.tolerance(level / among) / (scale or 1)
    return Finding("pass" if p > level else "fail", note, *sizes, source, p_value=p)


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None
