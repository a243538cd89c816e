"""Which figures each kind of result has."""

import base64
import io
import warnings
from collections.abc import Callable

import matplotlib
from matplotlib.figure import Figure

from fishopt.errors import InputError, suggestion
from fishopt.reports.canvas import STYLE, Drawings
from fishopt.studies.result import Result
from fishopt.verbs import VERBS, imported


def drawings(result: Result) -> Drawings:
    """Of this result alone, without its steps."""
    figures = VERBS[result.verb].figures
    return imported(figures)(result) if figures else {}


def figure(result: Result, name: str | None) -> Figure:
    known = {key: draw for part in result.parts() for key, (_, draw) in drawings(part).items()}
    if not known or (name is not None and name not in known):
        raise InputError(f"This result has no figure {name or 'at all'}; {suggestion(name or '', known)}")
    with matplotlib.rc_context(STYLE):
        return known[name or next(iter(known))]()


def as_data_url(draw: Callable[[], Figure]) -> str:
    """An SVG in an image, where its text can run no script."""
    image = io.BytesIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):  # the browser has the missing glyphs
        draw().savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
