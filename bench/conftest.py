"""Each benchmark times one tool on one row of the table, after its answer has been checked."""

from collections.abc import Callable
from typing import Any

import numba
import pytest


@pytest.fixture
def measure(benchmark: Any) -> Callable[..., Any]:
    """measure(row, tool, function, work, unit) times the function, and returns its last result.

    A benchmark whose test then fails has no place in the table. Ours give `target`, and the peer that it refers to.
    """
    numba.set_num_threads(1)

    def timed(
        row: str, tool: str, function: Callable[[], Any], work: float = 1, unit: str = "", rounds: int = 7, **more: Any
    ) -> Any:
        benchmark.group = row
        benchmark.extra_info.update(tool=tool, work=work, unit=unit, **more)
        return benchmark.pedantic(function, rounds=rounds, warmup_rounds=int(rounds > 1))

    return timed
