import ctypes
import io
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lsb_bayes as lsb
from lsb_bayes._support.files import write_csv
from lsb_bayes.cli import analyze as analyze_command
from lsb_bayes.cli import arguments
from lsb_bayes.cli.main import build_parser, main

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes._support.checks.FitWarning")

QUICK = ["--process", "AR(1)", "--basis", "Spline(3)", "--method", "mle"]
COMMAND = [sys.executable, "-m", "lsb_bayes"]
REPORTING_IMPORTS = """
import sys
from lsb_bayes.cli.main import main
try:
    sys.exit(main(sys.argv[1:]))
finally:
    print(*sorted({"numpy", "matplotlib", "pymc", "pytensor"} & set(sys.modules)), file=sys.stderr)
"""


@pytest.fixture
def file(tmp_path):
    values = np.random.default_rng(1).normal(size=(200, 2)) * np.linspace(1, 5, 200)[:, None]
    dates = pd.Index(pd.date_range("2021-01-01", periods=200).strftime("%d/%m/%Y"), name="date")
    pd.DataFrame(values, dates, ["débit", "level"]).to_csv(tmp_path / "flow.csv", sep=";", decimal=",")
    return str(tmp_path / "flow.csv")


def as_json(capsys, *words):
    assert main(["analyze", *words, "--json"]) == 0
    printed = capsys.readouterr()
    assert not printed.err
    return json.loads(printed.out, parse_constant=pytest.fail)


def test_it_prints_what_it_read_the_model_the_verdict_and_warnings(capsys):
    assert main(["analyze", "sunspots", *QUICK]) == 0
    text = capsys.readouterr().out
    parts = [
        "Read sunspots (built in)",
        "Modelled as AR(1)",
        "AR(1) fitted by MLE",
        "Stationarity  Inconclusive",
        "Warning: ",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_channels_are_analysed_together(tmp_path, capsys):
    a, b, c = np.random.default_rng(0).standard_normal((3, 400))
    pd.DataFrame({"A": a, "<b>": np.roll(a, 1) + b, "C": c}).to_csv(
        file := tmp_path / "three.csv", index=False
    )
    words = [str(file), "--channels", "A,<b>", "--method", "laplace"]
    found = as_json(capsys, *words, "--out", str(tmp_path / "out"))
    assert found["channels"] == ["A", "<b>"]
    assert [(one["source"], one["target"]) for one in found["connections"] if one["p_adjusted"] < 0.01] == [
        ("A", "<b>")
    ]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "A → &lt;b&gt;" in page
    assert "<b>" not in page
    assert lsb.load(tmp_path / "out" / "fit.nc").process == lsb.VAR(1)
    for more in ([], ["--verbose"]):
        assert main(["analyze", *words, *more]) == 0
        assert "A → <b>" in capsys.readouterr().out
    assert main(["analyze", *words, "--column", "A"]) == 2
    assert "--channels" in capsys.readouterr().err


def test_json_and_files_agree_with_the_library(file, tmp_path, capsys):
    out = tmp_path / "new" / "folder"
    found = as_json(capsys, file, "--column", "level", "--timezone", "Asia/Tokyo", "--out", str(out), *QUICK)
    y = lsb.read(file, "level", timezone="Asia/Tokyo")
    fit = lsb.Model(y, lsb.AR(1), basis=lsb.Spline(3)).fit("mle")
    assert found.items() >= fit.stationarity().to_dict().items()
    assert "200 values of column 'level'" in found["read"]
    assert sorted(one.name for one in out.iterdir()) == ["curves.csv", "fit.nc", "report.html"]
    assert lsb.load(out / "fit.nc").loglik == fit.loglik == found["loglik"]
    assert fit.stationarity().headline in (out / "report.html").read_text(encoding="utf-8")
    curves = pd.read_csv(out / "curves.csv")
    assert curves["time"][0] == "2021-01-01 00:00:00+09:00"
    np.testing.assert_allclose(curves["lower"], fit.curves()["lower"].data.ravel())
    np.testing.assert_allclose(
        curves["simultaneous_upper"], fit.curves(simultaneous=True)["upper"].data.ravel()
    )


def test_every_model_option_reaches_the_fit(capsys):
    found = as_json(
        capsys, "nile", "--process", "ma(1)", "--basis", "{sigma: Fourier(1)}", "--mean", "none", "--fs", "2",
        "--prior", "FixedPrior(0.1)", "--likelihood", "Whittle", "--method", "laplace", "--bootstrap", "3",
    )  # fmt: skip
    model = lsb.Model(
        lsb.datasets.load("nile"), lsb.MA(1), basis={"sigma": lsb.Fourier(1)}, mean=None,
        prior=lsb.FixedPrior(0.1), likelihood=lsb.Whittle(),
    )  # fmt: skip
    assert found["log_evidence"] == pytest.approx(model.fit("laplace").log_evidence)
    assert (found["series"]["fs"], found["bootstrap"]) == (2, 3)


def test_without_a_process_one_is_chosen(file, capsys):
    found = as_json(capsys, file, "--column", "1", "--basis", "Spline(3)", "--method", "map")
    assert (found["process"], found["basis"]["sigma"], found["conclusion"]) == (
        "WhiteNoise()",
        "Spline(3)",
        "change",
    )
    assert found["search"].startswith("Tried")


def test_the_advice_on_divergences_can_be_followed(tmp_path, capsys):
    assert arguments.in_command_words("with target_accept=0.99, or") == "with --target-accept 0.99, or"
    as_json(
        capsys, "nile", "--process", "AR(1)", "--basis", "Constant()", "--target-accept", "0.99",
        "--draws", "200", "--seed", "1", "--out", str(tmp_path),
    )  # fmt: skip
    assert lsb.load(tmp_path / "fit.nc").idata["sample_stats"]["acceptance_rate"].mean() > 0.97


def test_a_constant_model_has_no_verdict(capsys):
    found = as_json(capsys, "nile", *QUICK, "--basis", "Constant()")
    assert (found["conclusion"], found["p_value"], found["log_bf10"]) == ("untested", None, None)
    assert found.keys() == as_json(capsys, "nile", *QUICK).keys()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "required: command"),
        (["analyze"], "required: SOURCE"),
        (["analyze", "kobi"], "The data sets are kobe"),
        (["analyze", "absent\n.csv"], "absent"),
        (["analyze", "FILE"], "Choose one with --column."),
        (["analyze", "nile", "--column", "x"], "--column is for files"),
        (["analyze", "nile", "--method", "best"], "invalid choice"),
        (["analyze", "nile", "--process", "open('made', 'w')"], "as a process"),
        (["analyze", "nile", "--process", "AR(999)"], "above the limit"),
        (["analyze", "nile", "--process", "AR(200)"], "too short"),
        (["analyze", "nile", "--process", "AR(1)", "--basis", "{delta: Spline(3)}"], "Unknown curve"),
        (["analyze", "nile", "--fs", "nan"], "--fs must be"),
        (["analyze", "nile", "--seed", "-1"], "--seed must be"),
        (["analyze", "nile", "--draws", "1"], "draws must be"),
        (["analyze", "nile", "--target-accept", "1"], "--target-accept must be"),
        (["analyze", "nile", "--bootstrap", "-1"], "--bootstrap must be"),
        (["analyze", "nile", "--out", "FILE"], "is not a folder"),
        (["analyze", "nile", "--out", "FILE/below"], "is not a folder"),
        (["analyze", "nile", "--out", "x" * 300], "Cannot write to --out"),
        (["analyze", "kobi", "--out", "made"], "no file"),
        (["batch", "nile", "--process", "AR("], "as a process"),
    ],
)
def test_bad_input_is_one_line_before_any_fit(words, message, file, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lsb.Model, "fit", lambda *_, **__: pytest.fail("The fit began."))
    monkeypatch.setattr("lsb_bayes.search.auto.auto", lambda *_, **__: pytest.fail("The search began."))
    assert main([word.replace("FILE", file) for word in words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert os.listdir() == ["flow.csv"]


def test_the_source_is_never_overwritten(file, tmp_path, capsys):
    os.rename(file, tmp_path / "curves.csv")
    assert main(["analyze", str(tmp_path / "curves.csv"), "--out", str(tmp_path)]) == 2
    assert "would overwrite" in capsys.readouterr().err


_FRAGMENTS = st.sampled_from(
    [*"(){}[],:=-.'\\\x00 ", "AR", "Spline", "Custom", "none", "sigma", "2", "1e999"]
)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.sampled_from(["process", "basis", "mean", "prior", "likelihood"]), st.lists(_FRAGMENTS, max_size=9))
def test_any_model_text_is_understood_or_refused(option, fragments):
    args = build_parser().parse_args(["analyze", "nile", f"--{option}=" + " " + "".join(fragments)])
    try:
        understood = {"process": arguments.process(args)} | arguments.model_options(args)
    except ValueError as error:
        refusal = str(error)
    else:
        assert understood[option] is not None or "none" in fragments
        return
    assert refusal.startswith("Cannot read")


def test_reader_options_and_advice_are_in_the_commands_words():
    words = "analyze f --time none --no-dayfirst --missing -999 --missing NA --skip 2 --across"
    assert arguments.reader_options(build_parser().parse_args(words.split())) == {
        "time": False, "dayfirst": False, "missing": ["-999", "NA"], "skip": 2, "across": True,
    }  # fmt: skip
    advice = "Pass time=False, decimal=',' or column=. Not in a/time=3/x.csv."
    assert (
        arguments.in_command_words(advice)
        == "Pass --time none, --decimal ',' or --column. Not in a/time=3/x.csv."
    )


def test_text_in_a_csv_is_no_formula(tmp_path):
    y = (-lsb.datasets.load("nile")).assign_attrs(units="=1+1")
    table = analyze_command.curve_table(lsb.Model(y, lsb.WhiteNoise()).fit("mle"))
    write_csv(table.assign(**{"@a": " -b"}), tmp_path / "c.csv")
    row = pd.read_csv(tmp_path / "c.csv").iloc[-1]
    assert (row["units"], row["'@a"]) == ("'=1+1", "' -b")
    assert row["estimate"] < -1000


def test_an_ascii_terminal(file, monkeypatch):
    monkeypatch.setattr(sys, "stdout", screen := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["analyze", file, "--column", "débit", "--verbose", *QUICK]) == 0
    assert rb"d\xe9bit" in screen.buffer.getvalue()
    assert b"x0.25" in screen.buffer.getvalue()


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["analyze", "--help"], ["batch", "--help"]])
def test_help_imports_nothing_heavy(words):
    done = subprocess.run([sys.executable, "-c", REPORTING_IMPORTS, *words], capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (0, "")
    assert "lsb-bayes" in done.stdout


def test_an_mle_analysis_needs_no_pymc_and_outlives_a_closed_pipe(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-c", REPORTING_IMPORTS, "analyze", "nile", *QUICK, "--out", str(tmp_path)]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, timeout=600)
    os.close(writer)
    assert (done.returncode, done.stderr.split()) == (0, ["matplotlib", "numpy"])
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_during_the_fit(tmp_path):
    command = [*COMMAND, "analyze", "kobe", "--draws", "100000", "--out", str(tmp_path / "out")]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as child:  # fmt: skip
        try:
            assert child.stdout.readline().startswith("Read kobe")
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            errors = child.communicate(timeout=120)[1]
        finally:
            child.kill()
    assert (child.returncode, errors, list(tmp_path.iterdir())) == (130, "lsb-bayes: interrupted.\n", [])


@pytest.fixture
def press():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda *_, **__: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_while_writing_leaves_the_earlier_run_whole(press, tmp_path, monkeypatch):
    for name in analyze_command.FILES:
        (tmp_path / name).write_text("old")
    monkeypatch.setattr("lsb_bayes.presentation.report._picture", lambda *_: "")
    monkeypatch.setattr(lsb.Fit, "save", press)
    assert main(["analyze", "nile", *QUICK, "--out", str(tmp_path)]) == 130
    assert [one.read_text() for one in tmp_path.iterdir()] == ["old"] * 3


def test_ctrl_c_inside_a_callback_from_c_is_not_lost(press, monkeypatch, capsys):
    finished = []

    def work(_):
        ctypes.CFUNCTYPE(None)(press)()
        for _ in range(3000):
            time.sleep(0.01)
        finished.append(True)

    monkeypatch.setattr(analyze_command, "run", work)
    assert (main(["analyze", "nile"]), finished) == (130, [])
    assert capsys.readouterr().err == "lsb-bayes: interrupted.\n"
