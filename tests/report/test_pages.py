import json
import os
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import pytest

import seirjax

HOSTILE = '<script>document.title="run"</script><img src=x onerror=alert(1)> $\\bad{$'
# Run in a frame of the given width, since a headless window cannot be as narrow as a phone.
PROBE = """<iframe src="report.html" style="width: %dpx; border: 0" onload="
  const page = this.contentDocument, images = [...page.images];
  document.body.textContent = JSON.stringify({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth, scripts: page.scripts.length,
    title: page.title, images: images.length,
    broken: images.filter(i => !i.naturalWidth || !i.alt).length })"></iframe>"""


@pytest.fixture(scope="module")
def hostile(wave, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    seirjax.fit(wave.frame.rename(columns={"cases": HOSTILE}), forecast=14, **wave.options).save(folder, figures="svg")
    return folder


def test_the_page_is_self_contained_and_whole(hostile):
    page = (hostile / "report.html").read_text()
    assert len(page) < 3e6
    assert all(re.match("data:|https://doi.org/", address) for address in re.findall(r'(?:src|href)="([^"]*)', page))
    headings = [
        "Data and fit",
        "Forecast",
        "Outlook",
        "Nowcast",
        "Notes",
        "Rt",
        "R0 and the literature",
        "Priors and posteriors",
        "Residuals",
        "The model",
        "Transmission and the observation model",
        "Priors and fixed values",
        "Methods, for a paper",
        "What was assumed",
        "Reproducing this",
    ]
    assert re.findall("<h2>(.*?)</h2>", page) == headings
    assert "<script" not in page + (hostile / "fit.svg").read_text()


def test_dates_are_kept_whole_by_tags_that_do_not_show(hostile):
    page = (hostile / "report.html").read_text()
    assert "<time>2021-03-01</time>" in page
    assert "&lt;time" not in page


@pytest.mark.parametrize("width", [360, 1200])
def test_the_page_in_a_browser(hostile, tmp_path, width):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    (hostile / "probe.html").write_text(PROBE % width)
    flags = (
        "--headless --disable-gpu --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    flags += " --allow-file-access-from-files --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path}", (hostile / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    found = json.loads(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])
    assert found.pop("title").startswith("covid-19: &lt;script")
    assert found == {"overflow": 0, "scripts": 0, "images": 7, "broken": 0}


@pytest.mark.parametrize("kind", ["fit", "rt", "literature", "priors", "residuals", "generation", "model"])
def test_figures_go_on_the_users_axes(wave_fit, kind):
    figure, ax = plt.subplots()
    assert wave_fit.plot(ax, kind) is ax
    assert ax.lines or ax.texts
    plt.close(figure)


def test_results_print_and_convert(wave_fit):
    assert len(wave_fit.plot().axes) == 3
    assert "<table>" in wave_fit._repr_html_()
    assert wave_fit.to_frame().loc["r0", "estimate"] == wave_fit.estimates["r0"]["estimate"]
    lines = wave_fit.summary().splitlines()
    assert len(lines) <= 30  # one screen, with a forecast, its outlook and a nowcast
    assert max(map(len, lines)) <= 100
    plt.close("all")
