"""One self-contained HTML page. Jinja escapes all text, and the page may load nothing."""

import base64
import hashlib
import html
import io
import math
import platform
from dataclasses import dataclass, field
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2

from pairperm._files.writing import replacing
from pairperm._plots.style import figure_style
from pairperm._text import Facts, without_controls
from pairperm._version import __version__

_ROWS_AT_A_TIME = 50


def _resource(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else f"{value:.4g}"
    return "" if value is None else without_controls(str(value))


def _image(figure: Any) -> str:
    with figure_style():
        figure.savefig(png := io.BytesIO(), format="png", dpi=130)
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"


def _table(frame: Any) -> dict[str, Any]:
    plain = frame.astype(object).where(frame.notna(), None)
    columns = {
        without_controls(str(name)): (dtype.kind in "iuf", list(map(_cell, plain[name])))
        for name, dtype in frame.dtypes.items()
    }
    shown = {name: own for name, own in columns.items() if any(own[1])}
    numeric, cells = zip(*shown.values(), strict=True)
    rows = list(zip(*cells, strict=True))
    return {"names": list(shown), "numeric": numeric, "rows": rows, "step": _ROWS_AT_A_TIME}


@dataclass(repr=False)
class Page:
    title: str
    heading: str  # of the facts
    facts: Facts
    figures: dict[str, Any]  # by their descriptions
    paragraph: str
    references: list[str]
    provenance: Facts
    headline: str = ""
    table: Any = None
    summary: str = ""  # as a terminal shows it
    groups: str = ""  # likewise
    read: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<pairperm report: {self.title}>"

    def html(self) -> str:
        script = _resource("table.js")
        libraries = (f"{name} {metadata.version(name)}" for name in ("numpy", "scipy"))
        versions = [f"pairperm {__version__}", f"Python {platform.python_version()}", *libraries]
        jinja = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        return jinja.from_string(_resource("page.html")).render(
            page=self,
            images={text: _image(figure) for text, figure in self.figures.items()},
            table=None if self.table is None else _table(self.table),
            provenance=[*self.provenance, ("versions", ", ".join(versions))],
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )

    def save(self, path: Path) -> None:
        with replacing(path) as temporary:
            temporary.write_text(self.html(), "utf-8", errors="backslashreplace", newline="")

    def _repr_html_(self) -> str:
        # A frame keeps the page's style and script apart from the notebook's.
        return (
            f'<iframe title="{html.escape(self.title)}" sandbox="allow-scripts" '
            f'style="width: 100%; height: 46rem; border: 0" srcdoc="{html.escape(self.html())}">'
            "</iframe>"
        )
