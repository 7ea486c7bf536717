"""Writes api.md from the docstrings of the public names:  python docs/make_api.py"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType

import seirjax
from seirjax.lazy import cached_property

PAGE = Path(__file__).with_name("api.md")
_WIDTH = 120
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Warns|Examples?):\n((?:    .*\n|\n(?=    ))+)", re.MULTILINE)
_HEADINGS = {"Args": "Arguments"}
# These classes also have members that only seirjax itself needs. A user needs the ones that are listed.
_FOR_USERS = {
    "Flow": "",
    "Likelihood": "log_prob variance sample default_prior",
    "Model": "susceptible infected infectious hosts description",
    "Observation": "",
    "RegionsResult": "converged notes forecast submission summary plot save",
    "Repeating": "",
    "Series": "notes warnings days select as_it_stood to_frame",
    "Simulation": "incidence switches over_capacity to_frame summary plot save",
    "Strata": "patches crossed matrix",
}
_INTRODUCTION = """# API reference

`make api` writes this page from the docstrings, which `help()` shows too. [Using seirjax from Python](python.md) is the
guide. Every name here keeps working in later releases."""


def _signature(name: str, function: Callable[..., object]) -> str:
    """Without the types, most of which are private aliases. The descriptions say what each argument takes."""
    arguments = [
        item.replace(annotation=item.empty)
        for item in inspect.signature(function).parameters.values()
        if item.name != "self" and not item.name.startswith("_")
    ]
    return f"{name}{inspect.Signature(arguments)}"


def _section(found: re.Match[str]) -> str:
    heading, body = _HEADINGS.get(found[1], found[1]), textwrap.dedent(found[2]).strip()
    if heading.startswith("Example"):
        return f"```pycon\n{body}\n```\n"
    if heading == "Returns":
        return f"**Returns:** {' '.join(body.split())}\n"
    entries = (" ".join(entry.split()).partition(": ") for entry in re.split(r"\n(?=\S)", body))
    lines = (f"- `{names}`: {text}" if text else f"- {names}" for names, _, text in entries)
    return f"**{heading}:**\n\n" + "".join(f"{line}\n" for line in lines)


def _markdown(value: object) -> str:
    text = _SECTION.sub(_section, (inspect.getdoc(value) or "") + "\n")
    return re.sub(r"^>>> .*\n(?:.+\n)*", _as_example, text, flags=re.MULTILINE).strip()


def _as_example(found: re.Match[str]) -> str:
    """Of one that no heading introduces."""
    return found[0] if found.string[: found.start()].count("```") % 2 else f"```pycon\n{found[0]}```\n"


def _members(name: str, kind: type) -> Iterator[str]:
    for member in _FOR_USERS[name].split() if name in _FOR_USERS else vars(kind):
        value = inspect.getattr_static(kind, member)
        if member.startswith("_"):
            continue
        if inspect.isfunction(value) or isinstance(value, classmethod):
            if text := _markdown(getattr(kind, member)) * bool(value.__doc__):
                yield f"`{_signature(f'{name}.{member}', getattr(kind, member))}`: {text}"
        elif isinstance(value, property | cached_property) and value.__doc__:
            yield f"`{name}.{member}`: {_markdown(value)}"


def entry(name: str, value: Callable[..., object], *, is_result: bool = False) -> str:
    parts = [f"### {name}"]
    if not is_result and not (inspect.isclass(value) and issubclass(value, Exception)):
        parts.append(f"```text\n{textwrap.fill(_signature(name, value), _WIDTH, subsequent_indent='    ')}\n```")
    parts.append(_markdown(value))
    if inspect.isclass(value):
        fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        shown = [f"`{field}`" for field in getattr(value, "_fields", fields) if not field.startswith("_")]
        parts += [f"Its attributes are {', '.join(shown)}."] * (is_result and bool(shown))
        parts += _members(name, value)
    return "\n\n".join(filter(None, parts))


def _results() -> dict[str, type]:
    """The classes that functions return, and that a user never builds."""
    functions = filter(inspect.isfunction, (getattr(seirjax, name) for name in seirjax.__all__))
    returned = (inspect.signature(function).return_annotation for function in functions)
    classes = (kind for kind in returned if inspect.isclass(kind) and kind.__module__.startswith("seirjax"))
    return {kind.__name__: kind for kind in sorted(set(classes), key=lambda kind: kind.__name__)}


def page() -> str:
    results = _results()
    parts, seen = [_INTRODUCTION], set(results)
    for module in (seirjax, seirjax.models, seirjax.transmission):
        values = {name: getattr(module, name) for name in module.__all__ if name not in seen}
        own = {name: value for name, value in values.items() if not isinstance(value, ModuleType)}
        seen |= own.keys()
        parts.append(f"## {module.__name__}")
        parts += [entry(name, own[name]) for name in sorted(own, key=lambda name: (name[0].isupper(), name))]
    parts += ["## Results", *(entry(name, kind, is_result=True) for name, kind in results.items())]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
