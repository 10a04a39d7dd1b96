"""Progress and notices, which go to standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def tell(message: str) -> None:
    """Control characters in a user's text are shown, not obeyed."""
    print("".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message), file=sys.stderr, flush=True)


def announce_compiling() -> None:
    from mmqbench.methods.compiled import COMPILING, on_first_compilation

    on_first_compilation(lambda: tell(COMPILING))


@contextmanager
def progress_bar(work: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total). It draws on a terminal, and does nothing in a pipe."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    columns = work, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "elapsed,", TimeRemainingColumn(), "left"
    with Progress(*columns, console=Console(stderr=True), transient=True, speed_estimate_period=600) as bar:
        task = bar.add_task(work, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
