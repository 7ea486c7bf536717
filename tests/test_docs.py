"""Every sh, python and toml block in the manual is run. Blocks marked text need something that CI lacks."""

import doctest
import importlib
import inspect
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seirjax
from validation import by_age

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    ROOT / "calibration/README.md",
    ROOT / "data/README.md",
]


LONG = ("calibration.md", "observations.md", "outbreak.md", "optimal-control.md")


def write_other_data(wave, folder):
    """Of the same wave, but for those by age."""
    by_age.write(folder, 4)
    generator, dates = np.random.default_rng(0), wave.frame["date"]
    infectious = np.convolve(wave.onsets, np.exp(-(np.arange(30) + 0.5) / 2.5))[: len(dates)] / 5e6
    share = wave.onsets.cumsum() / 5e6 - infectious
    positive = generator.binomial(3000, 0.85 * share + 0.005 * (1 - share))
    pd.DataFrame({"date": dates, "positive": positive, "tested": 3000})[50::20].to_csv("serology.csv", index=False)
    copies = 1e6 * infectious * generator.lognormal(0, 0.3, len(dates))
    pd.DataFrame({"date": dates, "copies": copies.round(2)})[2::3].to_csv("wastewater.csv", index=False)
    pd.DataFrame({"region": ["North", "South"], "lockdown": "2021-04-05"}).to_csv("measures.csv", index=False)


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.long] * (page.name in LONG)) for page in PAGES],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_examples_run_and_links_lead_somewhere(page, cli, wave, tmp_path):
    for folder in ("calibration", "data"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    wave.frame.to_csv("cases.csv", index=False)
    pd.concat([wave.frame.assign(region=name, people=5e6) for name in ("North", "South")]).to_csv(
        "regions.csv", index=False
    )
    dates = pd.to_datetime(wave.frame["date"])
    parts = [
        wave.frame.assign(reported=dates + pd.Timedelta(days=age), cases=wave.frame["cases"] // 3) for age in range(3)
    ]
    pd.concat(parts).to_csv("reports.csv", index=False)
    write_other_data(wave, tmp_path)
    text, namespace = page.read_text(), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(block, namespace)
        elif language == "toml":
            Path(re.match(r"# (\S+\.toml)", block)[1]).write_text(block)
        elif language == "sh":
            for program, *arguments in (
                shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines()
            ):
                done = cli(*arguments)
                assert (program, done.status) == ("seirjax", 0), done.err
    assert not [link for link in re.findall(r"\]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()]


def test_docstring_examples():
    paths = [path.relative_to(ROOT) for path in (ROOT / "seirjax").rglob("*.py") if ">>>" in path.read_text()]
    results = [doctest.testmod(importlib.import_module(".".join(path.with_suffix("").parts))) for path in paths]
    assert sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)


def public_functions():
    values = (getattr(module, name) for module in (seirjax, seirjax.models) for name in module.__all__)
    return list(filter(inspect.isfunction, values))


@pytest.mark.parametrize("function", public_functions(), ids=lambda function: function.__name__)
def test_a_public_function_documents_its_arguments_result_and_errors(function):
    text, signature = inspect.getdoc(function), inspect.signature(function)
    listed = text.partition("Args:")[2].partition("\n\n")[0]
    described = " ".join(re.findall(r"^    ([\w*, ]+):", listed, re.MULTILINE))
    assert set(re.findall(r"\w+", described)) == signature.parameters.keys()
    assert ("Returns:" in text) == (signature.return_annotation is not None)
    assert not signature.parameters or "Raises:" in text or "Warns:" in text


def test_the_contributors_page_names_things_that_exist():
    """Each is written as `package/file.py` or `package/file.py: name`."""
    found = re.findall(r"`([\w/]+\.py)(?:: ([\w.]+))?`", (ROOT / "docs/architecture.md").read_text())
    assert len(found) > 30
    for file, name in found:
        if "/" in file or file != "options.py":
            text = (ROOT / file if file.startswith(("tests/", "validation/")) else ROOT / "seirjax" / file).read_text()
            assert not name or re.search(rf"(def |class |^){name.rpartition('.')[2]}\b", text, re.MULTILINE), name
