"""What all pictures share: colour-blind-safe scales, labels that stay text, and the panels."""

import contextlib
import functools
import io
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import colors, dates, font_manager, ticker
from matplotlib.figure import Figure

from episweep.arrays import Floats
from episweep.errors import InputError
from episweep.io.display import number
from episweep.io.export import new_file
from episweep.printing import visible

# Okabe and Ito's colours, with shapes for when they are printed in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "osD^vP*X"
WIDTH, _PANELS_A_ROW = 13.0, 6
ROUNDING = 1e-11  # of a value
BESIDE = {"frameon": False, "loc": "upper left", "bbox_to_anchor": (1, 1)}  # for a legend
_BARE = 0.2  # the most of a colour bar that may lie beyond its last label
_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Picture:
    title: str
    note: str
    draw: Callable[[Any], None]  # on a figure or a part of one
    panels: int = 1
    narrow: bool = False  # Two such go side by side.


def plain(text: object) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics."""
    return visible(textwrap.shorten(str(text), 200, placeholder="...")).replace("$", r"\$")


def titled(array: Any) -> str:
    unit = array.attrs.get("units", "1")
    return plain(str(array.name) + (f" ({unit})" if unit != "1" else ""))


def rows(count: int) -> int:
    return -(-count // _PANELS_A_ROW)


def panels(part: Any, count: int, **shared: Any) -> list[Any]:
    axes = list(part.subplots(rows(count), -(-count // rows(count)), squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def wide(values: Any) -> bool:
    """Whether these want a log scale."""
    known = np.asarray(values)[np.isfinite(values)]
    return bool(len(known) and known.min() > 0 and known.max() > 100 * known.min())


def scale(values: Any, like: Any = None) -> dict[str, Any]:
    """A colour scale: diverging about zero for values of both signs, and logarithmic if those `like` them are wide."""
    known = np.asarray(values)[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    if low < 0 < high:
        return {"cmap": "PuOr_r", "norm": colors.TwoSlopeNorm(0, low, high)}
    if wide(known if like is None else like) and 0 < low < high:
        return {"cmap": "viridis", "norm": colors.LogNorm(max(low, high * 1e-9), high)}
    return {"cmap": "viridis", "norm": colors.Normalize(low, high + (low == high))}


def levels(norm: Any) -> Floats:
    """Round values within a colour scale. Each half of a diverging one has its own."""
    low, high = norm.vmin, norm.vmax
    if isinstance(norm, colors.LogNorm):
        locator = ticker.LogLocator(subs=(1, 3) if high < 1e5 * low else (1,), numticks=12)
        values = locator.tick_values(low, high)
    elif isinstance(norm, colors.TwoSlopeNorm):
        locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        values = np.union1d(-locator.tick_values(0, -low), locator.tick_values(0, high)) + 0.0
    else:
        values = ticker.MaxNLocator(9, steps=[1, 2, 5, 10]).tick_values(low, high)
    return np.array([level for level in values if low < level < high and high - low > ROUNDING * abs(high)])


def colour_bar(figure: Any, coloured: Any, title: str, **where: Any) -> None:
    """Its labels are at the `levels`, and at an end that is far from any."""
    norm = coloured.norm
    ticks = levels(norm).tolist()
    bar = figure.colorbar(coloured, label=title, **where)
    labels = [number(tick, 6) for tick in ticks]
    if not ticks or len(set(labels)) < len(labels):  # So narrow a scale needs Matplotlib's own labels.
        return
    if norm(ticks[0]) > _BARE:
        ticks, labels = [norm.vmin, *ticks], [number(norm.vmin), *labels]
    if norm(ticks[-1]) < 1 - _BARE:
        ticks, labels = [*ticks, norm.vmax], [*labels, number(norm.vmax)]
    bar.set_ticks(ticks, labels=labels)
    bar.minorticks_off()


def label_axis(axis: Any, array: Any) -> None:
    axis.set_label_text(titled(array))
    if array.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=6)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))


def geometric(points: Any) -> bool:
    """Whether an axis was laid out by equal ratios."""
    if points.dtype.kind != "f" or len(points) < 4 or points.min() <= 0 or points.max() < 20 * points.min():
        return False
    return bool(np.ptp(np.diff(np.log(points))) < 1e-3)


@functools.cache
def _fonts() -> list[str]:
    """DejaVu has no Chinese, so an installed font that has stands behind it."""
    words = ("CJK", "Hei", "PingFang", "Fallback")
    others = sorted(
        {font.name for font in font_manager.fontManager.ttflist if any(w in font.name for w in words)}
    )
    return ["DejaVu Sans", *others[:1]]


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    settings = {"font.family": _fonts(), "font.size": 9, "axes.titlesize": 9, "text.usetex": False}
    settings |= {"axes.spines.top": False, "axes.spines.right": False, "axes.formatter.limits": (-4, 6)}
    with mpl.rc_context(settings), warnings.catch_warnings(action="ignore"):
        yield


def compose(pictures: Sequence[Picture], synthetic: bool = False) -> Figure:
    heights = [0.8 + (2.5 if each.panels > 2 else 3.6) * rows(each.panels) for each in pictures]
    width = min(WIDTH, 3.5 + 4.5 * max(each.panels for each in pictures))
    across = 2 if len(pictures) == 2 and all(each.narrow for each in pictures) else 1
    if across == 2:
        heights, width = [5], WIDTH / 2 - 0.5
    with _styled():
        figure = Figure((across * width, sum(heights)), layout="constrained")
        parts = figure.subfigures(len(heights), across, squeeze=False, height_ratios=heights)
        for part, each in zip(parts.flat, pictures, strict=True):
            words = " ".join(["SYNTHETIC data."] * synthetic + [each.note])
            note = textwrap.fill(words, int(14 * width), max_lines=2 + across)
            part.suptitle(
                "\n".join(map(plain, [each.title, *note.splitlines()])), x=0.01, ha="left", fontsize=9.5
            )
            each.draw(part)
    return figure


def as_png(figure: Figure) -> bytes:
    with _styled():
        figure.savefig(file := io.BytesIO(), format="png", dpi=100, metadata={"Software": None})
    return file.getvalue()


def save(figure: Figure, path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a picture's name ends in {', '.join(_FORMATS)}. Choose one.")
    with _styled():  # In memory, since Matplotlib's writers do not all pass on a full disk's error.
        figure.savefig(file := io.BytesIO(), format=path.suffix[1:].lower(), dpi=130)
    with new_file(path, overwrite) as temporary:
        temporary.write_bytes(file.getvalue())
