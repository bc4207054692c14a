"""What all figures share."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from pairperm._backends.machine.threads import shared_by_threads
from pairperm._errors import one_of
from pairperm._files.writing import replacing
from pairperm._text import printable

# Okabe and Ito's colour-blind safe palette, without its yellow. Markers repeat the distinction.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_SAVING: dict[str, Any] = {".png": {"pil_kwargs": {"compress_level": 2}}}
_MISSING_GLYPHS = ("ignore", re.compile("Glyph .* missing"), UserWarning, None, 0)
_MARKERS = "os^DvPX*<>"
_LINES = ("-", "--", ":")


def legend_name(name: str) -> str:
    """Protect a name that starts with an underscore, which a legend would leave out."""
    return printable(name).replace("_", " ", name.startswith("_"))


def series_style(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _LINES[index // len(COLOURS) % len(_LINES)],
        "markersize": 3.5,
        "linewidth": 1.1,
    }


@shared_by_threads
@contextmanager
def figure_style() -> Iterator[None]:
    """Apply the style, and later undo only those changes, since other threads make their own."""
    settings: dict[Any, Any] = {
        "text.parse_math": False,  # or a $ in a user's name would start a formula
        "text.usetex": False,
        "font.size": 9,
        "axes.titlesize": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    before = {name: mpl.rcParams[name] for name in settings}
    filters: Any = warnings.filters
    filters.insert(0, _MISSING_GLYPHS)
    mpl.rcParams.update(settings)
    try:
        yield
    finally:
        mpl.rcParams.update(before)
        with suppress(ValueError):
            filters.remove(_MISSING_GLYPHS)


def check_figure_path(path: Path) -> None:
    one_of("figure format", path.suffix.lower().lstrip("."), ("png", "pdf", "svg"))


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary, figure_style():
        figure.savefig(temporary, dpi=130, **_SAVING.get(path.suffix.lower(), {}))
