"""One self-contained page, from sections of text, tables and figures. All text is escaped."""

import base64
import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup, escape

from seirjax.findings import Finding, at_level

Paragraphs = Sequence[list[str]]  # each a list of sentences

_MOST_OPEN_NOTES = 6  # more would push the next cell off the screen, so they start folded


class Link(NamedTuple):
    text: str
    href: str

    def __str__(self) -> str:
        return self.text


@dataclass
class Section:
    heading: str
    text: str = ""
    figure: bytes = b""
    alt: str = ""
    head: Sequence[str] = ()
    rows: Sequence[Sequence[str | Link]] = ()
    points: Sequence[str] = ()
    code: str = ""


def _whole_dates(text: object) -> Markup:
    """A narrow page would break a date at its hyphens. The text is escaped first."""
    escaped = str(escape(text))  # as Markup, it would escape the tags that are put into it
    return Markup(re.sub(r"\d{4}-\d\d-\d\d", r"<time>\g<0></time>", escaped))


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["whole_dates"] = _whole_dates
    environment.tests["link"] = lambda cell: isinstance(cell, Link)
    return environment


def write(
    folder: Path, title: str, answer: Paragraphs, findings: Sequence[Finding], sections: Sequence[Section]
) -> None:
    template, warnings = _templates().get_template("page.html"), at_level(findings, "warning")
    html = template.render(title=title, answer=answer, warnings=warnings, sections=sections)
    (folder / "report.html").write_text(html, encoding="utf-8", errors="replace")


def for_notebook(
    title: str, answer: Paragraphs, findings: Sequence[Finding], sections: Sequence[Section], notes: Sequence[str]
) -> str:
    """A fragment whose styles reach nothing outside it."""
    template, warnings = _templates().get_template("notebook.html"), at_level(findings, "warning")
    return template.render(
        title=title, answer=answer, warnings=warnings, sections=sections, notes=notes, most_open=_MOST_OPEN_NOTES
    )


def reproduction(command: str | None, versions: Mapping[str, str], text: str = "") -> Section:
    made_with = ", ".join(f"{name} {version}" for name, version in versions.items())
    return Section("Reproducing this", f"{text} Made with {made_with}.".strip(), code=command or "")
