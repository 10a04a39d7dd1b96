"""mmqbench checks solvers for controlled networks of M/M/∞ queues against independent methods.

The names below are the whole public interface. Each is imported on first use, so that the command line starts quickly.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mmqbench.api import Agreement, Solution, assert_accurate, compare, solve, suite
    from mmqbench.formats.problems import load, save
    from mmqbench.model.errors import Declined, InputError, SolverError
    from mmqbench.model.policy import Policy
    from mmqbench.model.problem import Problem

__all__ = [
    "Agreement",
    "Declined",
    "InputError",
    "Policy",
    "Problem",
    "Solution",
    "SolverError",
    "assert_accurate",
    "compare",
    "load",
    "save",
    "solve",
    "suite",
]
_HOMES = {
    "load": "formats.problems",
    "save": "formats.problems",
    "Declined": "model.errors",
    "InputError": "model.errors",
    "SolverError": "model.errors",
    "Policy": "model.policy",
    "Problem": "model.problem",
}


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("mmqbench")
        if name not in __all__:
            raise AttributeError(f"module 'mmqbench' has no attribute {name!r}")
        return getattr(import_module(f"mmqbench.{_HOMES.get(name, 'api')}"), name)

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the subpackage `compare` would otherwise hide the function of that name.
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*__all__, "__version__"]


sys.modules[__name__].__class__ = _Package
