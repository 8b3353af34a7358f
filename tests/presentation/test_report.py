import html
import json
import os
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lsb_bayes as lsb
from lsb_bayes.presentation import report

pytestmark = pytest.mark.filterwarnings("error", "ignore::lsb_bayes._support.checks.FitWarning")

NAME = '</title><script>document.title=1</script><img src=x> $\\a{$ "気温" ' + "long" * 40
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")

# The report allows no script, so a page around it takes the measurements.
MEASURE = """<pre id="out"></pre><script>
const found = {};
function measure(frame) {
  const page = frame.contentDocument, top = id => page.getElementById(id).getBoundingClientRect().top;
  const shown = () => [...page.images].filter(one => one.checkVisibility()).map(one => one.alt);
  const axis = () => [".linear", ".log"].filter(name => page.querySelector(name).checkVisibility());
  const unfolded = shown(), axes = axis();
  page.querySelector("label").click();
  axes.push(...axis());
  page.querySelectorAll("details").forEach(one => one.open = true);
  found[frame.width] = {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    loaded: [...page.images].map(one => one.complete && one.naturalWidth > 0),
    unfolded, axes, opened: shown(), dots: page.images[0].naturalWidth,
    order: [...page.querySelectorAll("section")].map(one => one.id).sort((a, b) => top(a) - top(b)),
    text: page.body.innerText, title: page.title, scripts: page.scripts.length,
  };
  document.getElementById("out").textContent = JSON.stringify(found);
}</script>"""


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(3)
    values = np.convolve(rng.normal(size=402), [1, 0, 0.9], "valid") * np.linspace(1, 4, 400)
    y = pd.Series(values, pd.date_range("2020-01-01", periods=400, tz="UTC"), name=NAME)
    y.attrs["units"] = "<b>$"
    return lsb.select(y, [lsb.WhiteNoise(), lsb.AR(1)], [lsb.Spline(3)], progressbar=False).best


@pytest.fixture(scope="module")
def path(fit, tmp_path_factory):
    path, before = tmp_path_factory.mktemp("report") / "report.html", plt.get_fignums()
    fit.report(path)
    assert plt.get_fignums() == before
    return path


def test_one_file_with_nothing_to_fetch(path):
    page = path.read_text(encoding="utf-8")
    assert list(path.parent.iterdir()) == [path]
    tags = "".join(re.findall(r"<[^>]+>", page))
    sources = re.findall(r"(?:src|srcset|href)=\W?([^,>]*)", tags)
    assert sources == ["data:image/png;base64"] * (page.count("<img ") + page.count("<source ")) != []
    assert "<script" not in page
    assert "<b>" not in page


def test_it_has_the_verdict_each_problem_the_search_and_each_coefficient(fit, path):
    page = html.unescape(path.read_text(encoding="utf-8"))
    assert page.index(fit.describe()) < page.index("<figure>") < page.index(fit.stationarity().headline)
    assert all(text in page.partition('id="changes"')[2] for text in fit.changes()["text"])
    warned = page.partition('id="warnings"')[2].partition("</section>")[0]
    assert fit.diagnose()["autocorrelation"].message in warned
    assert fit.search.reason in page
    assert all(f"<th>{name}</th>" in page for name in fit.summary().index)


def test_a_constant_model_says_that_nothing_was_tested(tmp_path):
    lsb.Model(lsb.datasets.load("nile"), lsb.AR(1), basis=lsb.Constant()).fit("mle").report(
        tmp_path / "r.html"
    )
    assert "Stationarity was not tested" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_failure_leaves_the_old_report(fit, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(report, "_figure", interrupt)
    (old := tmp_path / "r.html").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fit.report(old)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(FileNotFoundError, match="does not exist"):
        fit.report(tmp_path / "absent" / "r.html")


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
def test_in_a_browser_wide_and_narrow(fit, path, tmp_path):
    page = html.escape(path.read_text(encoding="utf-8"))
    frames = (
        f'<iframe width="{width}" onload="measure(this)" srcdoc="{page}"></iframe>' for width in (1280, 340)
    )
    (outer := tmp_path / "outer.html").write_text(
        f'<meta charset="utf-8">{MEASURE}{"".join(frames)}', "utf-8"
    )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --dump-dom"
    )
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [CHROMIUM, *flags.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}", outer.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    found = json.loads(html.unescape(re.search(r'<pre id="out">(.*?)</pre>', done.stdout, re.DOTALL)[1]))
    assert sorted(found) == ["1280", "340"]
    assert found["340"]["dots"] < found["1280"]["dots"] / 1.5  # a phone has its own figures
    for seen in found.values():
        assert (seen["overflow"], seen["scripts"], set(seen["loaded"])) == (0, 0, {True})
        order = "description warnings changes spectrum rhythms verdict checks model"
        assert seen["order"] == order.split()
        assert seen["axes"] == [".linear", ".log"]
        assert "The model's parameters over time" in set(seen["opened"]) - set(seen["unfolded"])
        assert fit.describe() in seen["text"]
        assert NAME in seen["text"]
        assert seen["title"].startswith(NAME)


@pytest.mark.parametrize("dims", [("trial",), ("channel",), ("trial", "channel")])
def test_an_outlier_among_several_runs_is_listed_with_its_labels(dims, tmp_path):
    labels = {"trial": ["first", "second"], "channel": ["Fz", "Cz"]}
    values = np.random.default_rng(0).standard_normal([2] * len(dims) + [150])
    values[(1,) * len(dims) + (70,)] = 41.5
    y = xr.DataArray(values, {dim: labels[dim] for dim in dims}, (*dims, "time"))
    fit = lsb.Model(y, lsb.VAR(1), basis=lsb.Constant(), outliers=True).fit("map")
    fit.report(tmp_path / "report.html")
    section = (tmp_path / "report.html").read_text().split('id="outliers"')[1].split("</section>")[0]
    cells = re.findall(r">([^<>]+)</t[dh]>", section.split("<tbody>")[1])
    assert cells == ["70", *(labels[dim][1] for dim in dims), "41.5"]
