"""The one report template: a verdict, then sections of text, tables and charts, in one offline file."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from gridloop.reports.charts import Chart
from gridloop.runtime.files import replacing


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables and charts."""

    title: str
    blocks: Sequence[str | Table | Chart]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    verdict: Sequence[str]
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    """About the inputs. They stand before the verdict."""
    cautions: Sequence[str] = ()
    """About the result. They follow the verdict."""
    overview: Sequence[str | Table | Chart] = ()
    """Stands between the verdict and the sections."""


def render(page: Page, credit: str | None = None) -> str:
    templates = Environment(
        loader=PackageLoader("gridloop.reports"), autoescape=True, undefined=StrictUndefined
    )
    templates.tests["chart"] = lambda block: isinstance(block, Chart)
    plotly_js = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    return templates.get_template("page.html").render(page=page, credit=credit, plotly_js=plotly_js)


def write_page(page: Page, path: Path, credit: str | None = None) -> None:
    """``credit`` is what the licence of the data asks to be shown. It closes the page."""
    with replacing(path) as draft:
        draft.write_text(render(page, credit), encoding="utf-8")
