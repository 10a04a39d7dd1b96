"""Make a failing problem smaller and its numbers rounder, for as long as it fails in the same way."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import mmqbench as mmq
from bench.stress.judge.network import Content

_REQUIRED = ("name", "from", "to", "horizon", "max_rate", "rate")


def shrunk(content: Content, still_fails: Callable[[Content], bool]) -> Content:
    """Return a problem that fails, and that no single simplification leaves failing."""
    position, has_changed = 0, False
    while True:
        options = list(_simplifications(content))
        if position >= len(options):
            if not has_changed:
                return content
            position, has_changed = 0, False
        elif _is_valid(options[position]) and still_fails(options[position]):
            content, has_changed = options[position], True
        else:
            position += 1


def _is_valid(content: Content) -> bool:
    try:
        mmq.Problem(**content)
    except mmq.InputError:
        return False
    return True


def _simplifications(content: Content) -> Iterator[Content]:
    """Yield the problem without a queue, without a route, without a key, and with a simpler value for a key."""
    for queue in content["queues"]:
        routes = [route for route in content["routes"] if queue["name"] not in (route["from"], route["to"])]
        yield content | {"queues": [other for other in content["queues"] if other is not queue], "routes": routes}
    for route in content["routes"]:
        yield content | {"routes": [other for other in content["routes"] if other is not route]}
    for position, table in enumerate(_tables(content)):
        for key in (key for key in table if key not in ("queues", "routes")):
            if key not in _REQUIRED:
                simpler = copy.deepcopy(content)
                del _tables(simpler)[position][key]
                yield simpler
            for value in _simpler_values(table[key]):
                simpler = copy.deepcopy(content)
                _tables(simpler)[position][key] = value
                yield simpler


def _tables(content: Content) -> list[dict[str, Any]]:
    return [content, *content["queues"], *content["routes"]]


def _simpler_values(value: Any) -> Iterator[Any]:
    if isinstance(value, list):
        yield from (rate for _, rate in value)
        for digits in (1, 3):
            rounded = [[_rounded(time, digits), _rounded(rate, digits)] for time, rate in value]
            if len(repr(rounded)) < len(repr(value)):
                yield rounded
    elif isinstance(value, float) and value not in (0, 1):
        yield 1.0
        yield from (
            _rounded(value, digits) for digits in (1, 3) if len(repr(_rounded(value, digits))) < len(repr(value))
        )


def _rounded(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")
