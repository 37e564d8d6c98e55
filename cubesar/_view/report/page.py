"""Putting a page together. Users' text enters only through the template, which escapes it."""

from importlib.resources import files
from itertools import product

import jinja2
import xarray as xr
from bokeh.document import Document
from bokeh.embed import components
from bokeh.events import DocumentReady, DoubleTap, Tap
from bokeh.models import CustomJS
from bokeh.resources import Resources

from cubesar._cubes.settings_text import as_toml, settings_of
from cubesar._version import __version__
from cubesar._view.map_frame import MapFrame
from cubesar._view.opening_point import opening_point
from cubesar._view.report.content import choose_points, content
from cubesar._view.report.figures import figures
from cubesar._view.summary import facts_and_warnings

# A title may be any length, and a page may not.
_LONGEST_TEXT = 5000


def render(result: xr.Dataset) -> str:
    """The page of a result."""
    opening = opening_point(result)
    frame, points = MapFrame.of(result), choose_points(result, opening)
    numbers = content(result, frame, points, opening)
    plots, document = figures(result, frame, [x["name"] for x in numbers["series"]]), Document()
    for plot in plots.values():
        document.add_root(plot)
    start = CustomJS(args={"map": plots["map"]}, code="startReport(map.document)")
    document.js_on_event(DocumentReady, start)
    # A quick second click comes as a double one.
    for name, event in product(("map", "dated"), (Tap, DoubleTap)):
        plots[name].js_on_event(event, CustomJS(code="window.clickReport?.(cb_obj)"))
    script, divs = components(plots)
    facts, warnings = facts_and_warnings(result)
    noise = {}
    if "noise_level" in result:
        noise = dict(zip(result["data"].values, 1000 * result["noise_level"].values, strict=True))
    return _template().render(
        title=str(result.attrs.get("title", "Ground motion"))[:_LONGEST_TEXT],
        facts=[(label, text[:_LONGEST_TEXT]) for label, text in facts if label != "Title"],
        warnings=[text[:_LONGEST_TEXT] for text in warnings],
        method=result.attrs.get("method", "unknown"),
        made_by=result.attrs.get("cubesar_version", __version__),
        settings=as_toml(settings_of(result)),
        shown=points.pixels.shape[1],
        total=points.total,
        is_vector="east" in result,
        noise=noise,
        numbers=numbers,
        library=Resources(mode="inline", components=["bokeh"]).render_js(),
        behaviour=_text("page.js"),
        script=script,
        divs=divs,
    )


def _text(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(_text("page.html"))
