"""Every sh, python and toml block in the manual is run. Blocks marked text need something that CI lacks."""

import doctest
import importlib
import inspect
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seirjax

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    ROOT / "calibration/README.md",
    ROOT / "data/README.md",
]


LONG = ("README.md", "calibration.md", "observations.md", "outbreak.md", "tutorial.md", "optimal-control.md")


def write_other_data(wave, folder):
    """Of the same wave, but for the tutorial's."""
    shutil.copytree(ROOT / "docs/tutorial", folder, dirs_exist_ok=True)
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
def test_examples_run(page, cli, wave, tmp_path):
    for folder in ("calibration", "data", "docs"):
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
            name, is_continued = re.match(r"# (\S+\.toml)(, continued)?", block).groups()
            with open(name, "a" if is_continued else "w") as study:
                study.write(block)
        elif language == "sh":
            for program, *arguments in (
                shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines()
            ):
                done = cli(*arguments)
                assert (program, done.status) == ("seirjax", 0), done.err


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    return {re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in re.findall(r"^#+ (.+)", prose, re.M)}


def test_links_lead_to_pages_and_headings_that_exist():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert not broken


def test_the_readme_lists_every_page():
    assert not [page for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name})" not in PAGES[0].read_text()]


def test_the_api_reference_is_that_of_the_docstrings():
    written = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert written == runpy.run_path(str(ROOT / "docs/make_api.py"))["page"](), "Run `make api`."
    names = {name for module in (seirjax, seirjax.models, seirjax.transmission) for name in module.__all__}
    assert names - set(re.findall(r"^### (\w+)", written, re.MULTILINE)) == {"models", "transmission"}


@pytest.mark.long
def test_the_tutorials_table_is_what_its_study_gives(cli, tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text()
    shutil.copytree(ROOT / "docs/tutorial", tmp_path, dirs_exist_ok=True)
    blocks = re.findall(r"^```toml\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert tomllib.loads("".join(blocks)) == tomllib.loads(Path("study.toml").read_text())
    assert cli("fit", "study.toml", "--uncertainty", "mcmc", "--checks", "--out", "fit").status == 0
    result = seirjax.load("fit")
    rows = re.findall(r"\| ([\d.]+) \| ([\d.]+) \(([\d.]+) to ([\d.]+)\) \|", text)
    names = ("r0", "reduction", "u[0-19]", "u[60+]", "reporting_fraction", "attack_rate")
    for name, (truth, *stated) in zip(names, np.array(rows, float), strict=True):
        assert stated == pytest.approx([result.estimates[name][end] for end in ("estimate", "lower", "upper")], 0.02)
        assert abs(result.draws[name].mean() - truth) < 2.5 * result.draws[name].std()
    assert not result.warnings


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
