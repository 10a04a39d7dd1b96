"""Other ways to hand in the same answer. None may change its verdict."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from mmqbench.harness.selftest.mutants.right_answers import Entries
from mmqbench.model.problem import Problem

_BY_QUEUE, _BY_TIME = ("costate", "occupancy", "blocking"), ("mean", "sd")
_BY_STATE = ("values", "actions")


def _changed(entries: Entries, keys: tuple[str, ...], change: Callable[[Any], Any]) -> Entries:
    return entries | {key: change(entries[key]) for key in keys if key in entries}


def _by_name(problem: Problem, entry: Any) -> dict[str, Any]:
    """Return an entry by the names of the queues, last first."""
    named = entry if isinstance(entry, dict) else dict(zip(problem.queue_names.tolist(), entry, strict=True))
    return dict(reversed(named.items()))


def _as_arrays(problem: Problem, entries: Entries) -> object:
    def array(entry: Any) -> np.ndarray:
        return np.array(list(entry.values())).T if isinstance(entry, dict) else np.array(entry)

    return _changed(entries, (*_BY_QUEUE, *_BY_TIME, *_BY_STATE, "value", "times", "marginals", "runs"), array)


def _as_matlab_writes(problem: Problem, entries: Entries) -> object:
    def column(entry: Any) -> Any:
        return [[item] for item in entry] if isinstance(entry, list) else entry

    def route(entry: Entries) -> Entries:
        return {key: item[0] if isinstance(item, list) and len(item) == 1 else item for key, item in entry.items()}

    written = _changed(entries, (*_BY_QUEUE, *_BY_STATE, "times"), column)
    return _changed(written, ("routes",), lambda routes: list(map(route, routes)) if routes[1:] else route(routes[0]))


def _as_series(problem: Problem, entries: Entries) -> object:
    written = _changed(entries, _BY_QUEUE, lambda entry: pd.Series(_by_name(problem, entry)))
    return _changed(written, _BY_STATE, lambda entry: pd.Series(entry).sort_values(ascending=False))


def _as_frames_by_time(problem: Problem, entries: Entries) -> object:
    return _changed(entries, _BY_TIME, lambda entry: pd.DataFrame(_by_name(problem, entry), entries["times"])[::-1])


def _as_frames_with_times(problem: Problem, entries: Entries) -> object:
    written = _changed(entries, _BY_TIME, lambda entry: pd.DataFrame(entry).assign(time=entries["times"]))
    return {key: entry for key, entry in written.items() if key != "times"}


def _as_frames_by_queue(problem: Problem, entries: Entries) -> object:
    written = _changed(entries, _BY_TIME, lambda entry: pd.DataFrame(_by_name(problem, entry), entries["times"]).T)
    return _changed(written, _BY_QUEUE, lambda entry: pd.Series(_by_name(problem, entry)).to_frame("number"))


def _with_extra_keys(problem: Problem, entries: Entries) -> object:
    extras = {"elapsed": datetime.timedelta(1), "queues": problem.queue_names, "log": iter([]), "declined": None, 7: 8}
    return _changed(entries, ("routes",), lambda routes: [route | {"note": "ok"} for route in routes]) | extras


def _with_routes(change: Callable[[list[Entries]], Any]) -> Callable[[Problem, Entries], object]:
    return lambda _, entries: _changed(entries, ("routes",), change)


def _as_frame_by_ends(routes: list[Entries]) -> object:
    frame = pd.DataFrame(routes)
    return frame.set_index(["from", "to"])[::-1] if "from" in frame else frame


def _with_rows_of_feedback(problem: Problem, entries: Entries) -> object:
    return _changed(entries, ("feedback",), lambda table: pd.DataFrame(table)[::-1])


REWRITINGS: dict[str, Callable[[Problem, Entries], object]] = {
    "numpy arrays": _as_arrays,
    "MATLAB's lists": _as_matlab_writes,
    "a decimal value": lambda _, entries: _changed(entries, ("value",), Decimal),
    "queues by name": lambda problem, entries: _changed(
        entries, (*_BY_QUEUE, *_BY_TIME), lambda e: _by_name(problem, e)
    ),
    "Series in another order": _as_series,
    "DataFrames by time": _as_frames_by_time,
    "DataFrames with a column of times": _as_frames_with_times,
    "DataFrames by queue": _as_frames_by_queue,
    "one Series": lambda _, entries: pd.Series(entries),
    "routes in reverse order": _with_routes(lambda routes: routes[::-1]),
    "routes as a DataFrame": _with_routes(_as_frame_by_ends),
    "feedback as a DataFrame": _with_rows_of_feedback,
    "extra keys": _with_extra_keys,
}
