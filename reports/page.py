"""The HTML report: one file, with the answer first, that needs no network."""

from collections.abc import Collection
from dataclasses import dataclass
from importlib.resources import files

import jinja2

from fishopt import __version__
from fishopt.reports.figures import as_data_url, drawings
from fishopt.studies.advice.run import Advice
from fishopt.studies.result import Result, Table
from fishopt.verbs import VERBS


@dataclass(frozen=True)
class Section:
    heading: str
    sentences: list[str]
    tables: list[Table]
    figures: list[tuple[str, str]]  # a caption, and the image as a data URL


def page(result: Result) -> str:
    sections = _of_advice(result) if isinstance(result, Advice) else [_section(part) for part in result.parts()]
    template = jinja2.Environment(autoescape=True).from_string(
        (files("fishopt.reports") / "report.html").read_text("utf-8")
    )
    return template.render(
        title=result.scenario.title,
        credit=result.scenario.spec.credit,
        sections=sections,
        warnings=result.warnings,
        version=__version__,
    )


def _section(result: Result, without: Collection[str] = ()) -> Section:
    return Section(VERBS[result.verb].heading, result.sentences(), result.shown_tables(), _figures(result, without))


def _figures(result: Result, without: Collection[str] = ()) -> list[tuple[str, str]]:
    return [(caption, as_data_url(draw)) for name, (caption, draw) in drawings(result).items() if name not in without]


def _of_advice(advice: Advice) -> list[Section]:
    """A committee reads the advice, then the evidence for it, and last the check."""
    plan = advice.plan
    return [
        Section("The advice", advice.sentences(), plan.shown_tables(), []),
        *([_section(advice.fit)] if advice.fit else []),
        *([_section(advice.reference)] if advice.reference else []),
        Section("The plan", plan.sentences(), [], _figures(plan, ["paths"] if len(plan.stocks) else [])),
        *([_section(advice.stability, ["portrait"])] if advice.stability else []),
        Section("The check", [advice.check.sentence(), *advice.indirect.sentences()[:1]], [], _figures(advice)),
    ]
