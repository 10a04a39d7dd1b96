"""A sampled quantity against the band in which a right one would lie."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mmqbench.checks.results import Band
from mmqbench.report.figures.axes import COLOURS, Key, legend
from mmqbench.report.figures.canvas import INK, Panel, shortened

MOST_BANDS = 4


def panels(bands: list[Band], name: str = "band") -> Iterator[Panel]:
    """Yield a panel for each band, whose file's name starts with `name`."""
    for number, band in enumerate(bands[:MOST_BANDS], 1):
        yield Panel(
            f"{name}-{number}", f"{band.method}: {band.what}, against the exact band.", partial(_draw, band, False)
        )
        # A small bias is lost in the width of a line.
        if np.ptp(band.exact) > 10 * np.abs(np.subtract(band.observed, band.exact)).max():
            yield Panel(f"{name}-{number}-difference", "The same, less the exact value.", partial(_draw, band, True))


def _draw(band: Band, as_difference: bool, axes: Axes) -> None:
    x, exact, observed, allowed = map(np.array, (band.x, band.exact, band.observed, band.allowed))
    if as_difference:
        observed, exact = observed - exact, 0 * exact
    outside = np.abs(observed - exact) > allowed
    area = axes.fill_between(x, exact - allowed, exact + allowed, color=COLOURS[0], alpha=0.25, linewidth=0)
    axes.plot(x, exact, color=COLOURS[0], linewidth=1)
    (inside,) = axes.plot(x[~outside], observed[~outside], "o", color=INK, markersize=2.5)
    (beyond,) = axes.plot(x[outside], observed[outside], "x", color="#c92a2a", markersize=4)
    axes.set(xlabel=band.axis, ylabel="difference" if as_difference else shortened(band.what, 30))
    key: Key = [(area, "exact band"), (inside, "sample")]
    if outside.any():
        key.append((beyond, "outside"))
    legend(axes, key)
