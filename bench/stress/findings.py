"""What the stress test finds on one problem."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum


class Remark(StrEnum):
    """A reason why part of an answer has no verdict."""

    INFINITE_COST = "a cost is infinite, so there is nothing to solve"
    SOLVE_REFUSED = "`solve` refused"
    WIDE_BOUND = "`value_error` is above 1e-8 of the value"
    SWITCHES_TOO_CLOSE = "doubles are too coarse for the times of the optimal policy"
    PRICING_REFUSED = "`solve` refused to price a policy"
    PROOF_REFUSED = "`prove` refused"
    WIDE_PROOF = "the proved value is wider than 1e-6"
    METHOD_REFUSED = "one of the other three methods refused"
    RARE_COST = "the cost is too rare to test the simulation"
    NOT_JUDGED = "the judge found no answer"


@dataclass
class Findings:
    held: Counter[str] = field(default_factory=Counter)
    """How many claims of each kind were examined and true."""
    faults: dict[str, str] = field(default_factory=dict)
    """For each kind of claim that was false, the first such claim in words."""
    remarks: set[Remark] = field(default_factory=set)
    """What was refused, left wide or not judged. None of it counts as held."""
    errors: dict[str, float] = field(default_factory=dict)
    """The largest relative errors and bounds, by name."""

    def check(self, claim: str, is_true: bool, details: str) -> None:
        if is_true:
            self.held[claim] += 1
        else:
            self.faults.setdefault(claim, details)

    def measure(self, name: str, error: float) -> None:
        self.errors[name] = max(self.errors.get(name, 0.0), error)
