"""The look that all figures share, and how they are saved."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cbmp_gym import InputError
from cbmp_gym._utils import PathLike, atomic_write

FORMATS = ("png", "svg", "pdf")


class _Palette(NamedTuple):
    """Okabe and Ito's, which readers with any common colour blindness can tell apart."""

    blue: str = "#0072B2"
    orange: str = "#E69F00"
    green: str = "#009E73"
    vermilion: str = "#D55E00"
    purple: str = "#CC79A7"
    sky: str = "#56B4E9"
    black: str = "#000000"


COLOURS = _Palette()


@contextmanager
def style() -> Iterator[None]:
    """Build figures inside this, as a `with` block or a decorator. It leaves no setting changed."""
    with mpl.rc_context(
        {
            "axes.prop_cycle": cycler(color=list(COLOURS)),
            "axes.titlesize": 10,
            "figure.titlesize": 11,
            "font.size": 9,
            "hatch.linewidth": 0.3,
            "legend.frameon": False,
            "lines.linewidth": 1.4,
            "savefig.dpi": 150,
            # A fixed salt gives the same file for the same figure.
            "svg.hashsalt": "cbmp",
        }
    ):
        yield


def panels(
    rows: int, columns: int, size: tuple[float, float] = (3.6, 3.4)
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. `size` is one panel's, in inches."""
    figure = Figure((columns * size[0] + 1.2, rows * size[1] + 0.7), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


@style()
def set_title(figure: Figure, title: str) -> None:
    figure.suptitle(literal(textwrap.fill(title, int(11 * figure.get_figwidth()))))


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def file_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in .png, .svg or .pdf.")
    return suffix


@style()
def save(figure: Figure, path: PathLike) -> None:
    """Write PNG, SVG or PDF, by the path's ending, atomically."""
    kind = file_format(path)
    undated = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[kind]
    with atomic_write(path) as stream:
        figure.savefig(stream, format=kind, metadata=undated, bbox_inches="tight")
