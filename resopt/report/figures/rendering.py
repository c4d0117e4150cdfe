"""Applying the report's style to figures, and turning figures into PNG images."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import matplotlib as mpl
from matplotlib.figure import Figure

from resopt.report.figures.longterm import STYLE

_DOTS_PER_INCH = 100
"""At this resolution, a figure of the full 11 inches fills the page's width."""
_PNG_COMPRESSION_LEVEL = 3
"""A low level of zlib's 0 to 9, which trades a larger page for faster writing."""


@contextmanager
def apply_report_style() -> Iterator[None]:
    """Use the report's Matplotlib settings within a `with` block, in which figures are to be both drawn and saved."""
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        # A well's name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def encode_png(figure: Figure) -> bytes:
    """Return a figure as the bytes of a PNG image."""
    buffer = io.BytesIO()
    with apply_report_style():
        figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": _PNG_COMPRESSION_LEVEL})
    return buffer.getvalue()


def draw_for_notebook(draw: Callable[[], Figure]) -> Figure:
    """Draw a figure in the report's style, and make the figure show itself in a notebook whichever backend is on."""
    with apply_report_style():
        figure = draw()
    # IPython displays any object that has a method of this name.
    vars(figure)["_repr_png_"] = partial(encode_png, figure)
    return figure


def warm_up_matplotlib() -> None:
    """Draw and discard a small figure, which loads the fonts and whatever else a first figure would wait for."""
    with apply_report_style():
        figure = Figure((2, 2))
        figure.colorbar(figure.add_subplot().imshow([[0, 1]]), label="0123456789")
        encode_png(figure)
