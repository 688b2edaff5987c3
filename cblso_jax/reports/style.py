"""What all figures share: colours, axes that can show zero, and saving."""

import io
import math
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from cblso_jax.files import PathLike, replacing

# Okabe and Ito's palette for colour-blind readers. Markers and dashes tell lines apart too.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
_MARKERS, _DASHES = "osD^vP<X>*", ("-", "--", ":")


class Chart(Figure):
    """A figure that shows in a notebook without pyplot's global state."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (4.0, 2.9)
) -> tuple[Chart, Any]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Chart(figsize=(size[0] * columns, size[1] * rows + 0.6), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(alpha=0.25)
        axis.set_axisbelow(True)
    return figure, axes


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line(index: int) -> dict[str, Any]:
    return {
        "color": colour(index),
        "linestyle": _DASHES[index // len(COLOURS) % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4.5,
        "markevery": (index % 7 / 35, 0.2),
    }


def plain(text: Any) -> str:
    """Escape a user's text, so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def legend(figure: Figure, handles: Any, labels: Any) -> None:
    columns = max(1, min(len(labels), int(figure.get_figwidth() / 1.7)))
    labels = [plain(label) for label in labels]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def scale_for(axis: Any, values: Any, which: str = "y") -> None:
    """Use a log axis if the values span decades. If some are zero, its lowest part is linear."""
    values = np.asarray(values, float).ravel()
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    if (values < 0).any() or not len(positive) or positive.max() < 30 * values.min():
        axis.ticklabel_format(axis=which, useOffset=False)
        return
    if len(positive) == len(values):
        axis.set(**{f"{which}scale": "log"})
        return
    foot = 10.0 ** math.floor(math.log10(max(positive.min(), positive.max() * 1e-200, 1e-290)))
    stretch = max(1.0, math.log10(positive.max() / foot) / 10)
    getattr(axis, f"set_{which}scale")("symlog", linthresh=foot, linscale=stretch)
    axis.set(**{f"{which}lim": (-0.4 * foot, positive.max() * 10 ** (stretch / 3))})
    exponents = np.arange(round(math.log10(foot)), math.log10(positive.max()) + 0.3)
    getattr(axis, f"set_{which}ticks")([0, *10.0 ** exponents[:: math.ceil(len(exponents) / 6)]])


def render(figure: Figure, kind: str, metadata: dict[str, str] | None = None) -> bytes:
    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        if kind == "svg":  # the text stays text, and the viewer finds a font for it
            warnings.filterwarnings("ignore", "Glyph .* missing")
        # SVG metadata would hold the date and web addresses.
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type")) if kind == "svg" else None
        figure.savefig(stream, format=kind, dpi=110, metadata=blank or metadata)
    return stream.getvalue()


def image_format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "pdf"):
        raise ValueError(f"The name of the figure, {path}, must end in .png, .svg or .pdf.")
    return kind


def save(figure: Figure, path: PathLike) -> None:
    """Save a figure with a mark, so that a later call knows that it may replace the file."""
    kind, mark = image_format(path), "cblso-jax figure"
    drawing = render(figure, kind, {} if kind == "svg" else {"Creator": mark})
    if kind == "svg":
        drawing = drawing.replace(b"<svg", f"<!-- {mark} -->\n<svg".encode(), 1)
    with replacing(path) as stream:
        stream.write(drawing)
