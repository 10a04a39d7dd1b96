"""One generated program or answer, and what should become of it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mmqbench.checks.results import Kind
from mmqbench.model.problem import Problem


class Mutant(NamedTuple):
    """A right program or answer with something changed."""

    family: str
    description: str
    is_wrong: bool
    kind: Kind
    program: Callable[..., Any]
    """It takes the problem under judgement, and then the arguments of a program of its kind."""
    problems: Sequence[Problem]
