"""How kernels are compiled, timed and spread over cores.

No kernel uses fast-math. Each entry kernel is called with one signature only: numba's disk cache is safe when
several processes store the same signature at once, but not when they store different ones.
"""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

Records = Any  # arrays of a type made by `records`, which reach a kernel as one pointer each

COMPILING = "Compiling the kernels. This takes up to a minute, and happens once."
_COMMON = {"nogil": True, "error_model": "numpy"}


def _cached(function: Function, **options: bool) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **_COMMON, **options)(function))
    except RuntimeError:  # numba found no folder that it can write to
        return cast(Function, numba.njit(**_COMMON, **options)(function))


def kernel(function: Function) -> Function:
    """An entry kernel that fills arrays its caller owns. It allocates nothing, and so counts no references."""
    return _cached(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    return _cached(function)


def parallel_kernel(function: Function) -> Function:
    return _cached(function, parallel=True)


def routine(function: Function) -> Function:
    """A function that only kernels call."""
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_COMMON)(function))


def inlined(function: Function) -> Function:
    """A routine in an inner loop."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options, **_COMMON)(function))


def records(whole: str = "", real: str = "", positions: str = "") -> np.dtype[Any]:
    """A record type. Positions are unsigned, which spares kernels the test for a negative index."""
    kinds = ((whole, np.int64), (real, np.float64), (positions, np.uint64))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


def thread_count() -> int:
    return int(numba.get_num_threads())


def use_threads(count: int) -> None:
    numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))


def map_on_threads(
    function: Callable[[Item], Result], items: Iterable[Item], cancel: Callable[[], None]
) -> Generator[Result, None, None]:
    """Results in order, few at a time. The caller's thread only waits, so Ctrl-C reaches it and calls `cancel`."""
    threads = thread_count()
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > 3 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except BaseException:
            cancel()
            pool.shutdown(cancel_futures=True)
            raise


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yields a function that gives the seconds so far, less those spent compiling or loading kernels."""
    compiling = event.TimingListener()
    start = time.perf_counter()
    with event.install_listener("numba:compiler_lock", compiling):
        yield lambda: max(time.perf_counter() - start - (compiling.duration if compiling.done else 0.0), 0.0)


def on_first_compilation(notify: Callable[[], None]) -> None:
    """Call `notify` once, when this process first has to compile a kernel that the disk cache lacks."""

    class FirstCompilation(event.Listener):
        notified = False

        def on_start(self, started: Any) -> None:
            if not self.notified and started.data["dispatcher"].py_func.__module__.startswith("mmqbench"):
                self.notified = True
                notify()

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", FirstCompilation())
