"""Options written as text give an object or a clear ValueError, and are never evaluated."""

import warnings

import pytest
import specs
from hypothesis import given
from hypothesis import strategies as st

import lsb_bayes as lsb
from lsb_bayes._support.described import parse
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.processes import Process
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.modelling.priors import Prior

EXAMPLES = {
    Process: [*specs.FAMILIES, lsb.FEXP(1, "log")],
    Basis: [
        lsb.Constant(),
        lsb.Polynomial(2),
        lsb.BSpline(5, 2),
        lsb.Wavelet(2, "db2"),
        lsb.Piecewise([]),
        lsb.Piecewise([0.5]),
        lsb.Piecewise([0.25, 0.5], lsb.Spline(3)),
    ],
    Prior: [lsb.FixedPrior(), lsb.AdaptivePrior(), lsb.AdaptivePrior(0.1), lsb.AdaptivePrior(decay=2)],
    Likelihood: [lsb.LevinsonDurbin(), lsb.LevinsonDurbin(9), lsb.Whittle(step=3), lsb.Dense()],
}


@pytest.mark.parametrize(("base", "one"), [(base, one) for base, all_ in EXAMPLES.items() for one in all_])
def test_a_repr_reads_back(base, one):
    assert parse(repr(one), base) == one


def test_case_spaces_bare_names_and_dicts():
    assert parse(" arma( 2, q=1 )\n", Process) == lsb.ARMA(2, 1)
    assert parse("FD", Process) == lsb.FD()
    found = parse("{pacf: Spline(4), 'sigma': constant}", Basis, by_curve=True)
    assert found == {"pacf": lsb.Spline(4), "sigma": lsb.Constant()}


@pytest.mark.parametrize(
    ("text", "base", "message"),
    [
        ("", Process, "write one of WhiteNoise, AR"),
        ("AR(2", Process, "write one of"),
        ("AR(1 + 1)", Process, "plain numbers"),
        ("GARCH(1)", Process, "choose from WhiteNoise, AR"),
        ("Spline(3)", Process, "choose from"),
        ("3", Process, "choose from"),
        ("AR(-1)", Process, "at least 0"),
        ("AR(2.5)", Process, "whole number"),
        ("AR", Process, "'p'"),
        ("AR(p=1, p=2)", Process, "twice"),
        ("{pacf: Spline(3)}", Basis, "Cannot read"),
        ("Custom(Spline)", Basis, "Cannot read"),
        ("Tabulated([[1]], 'a')", Basis, "Cannot read"),
        ("(" * 5000, Process, "write one of"),
        ("AR(1)" + " " * 30_000, Process, "too long"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(text, base, message):
    with pytest.raises(ValueError, match=message):
        parse(text, base)


@pytest.mark.parametrize("text", ["{1: Spline(3)}", "{a: Spline(3), a: Spline(4)}", "{**a}", "{a: 3}"])
def test_a_dict_needs_distinct_names_and_bases(text):
    with pytest.raises(ValueError, match="Cannot read"):
        parse(text, Basis, by_curve=True)


@pytest.mark.parametrize(
    "template", ["{}", "AR({})", "AR(p={})", "AR(*[{}])", "AR(f'{{{}}}')", "AR(1).p({})"]
)
def test_nothing_is_evaluated(template, tmp_path):
    with pytest.raises(ValueError, match="Cannot read"):
        parse(template.format(f'open("{(tmp_path / "made").as_posix()}", "w")'), Process)
    assert not list(tmp_path.iterdir())


_names = st.sampled_from(sorted({type(one).__name__ for all_ in EXAMPLES.values() for one in all_}))
_atoms = st.sampled_from(
    [
        "0",
        "2",
        "-1",
        "0.5",
        "1e999",
        "9" * 400,
        "1j",
        "None",
        "True",
        "...",
        "'log'",
        r"'\d'",
        "b'a'",
        "[]",
        "{}",
    ]
)
_calls = st.recursive(
    _atoms | _names,
    lambda inner: (
        st.builds("{}({})".format, _names, st.lists(inner, max_size=3).map(", ".join))
        | st.builds("{}({}={})".format, _names, st.sampled_from(["p", "name", "link", "scale", "x"]), inner)
        | st.builds("[{}, {}]".format, inner, inner)
        | st.builds("{{{}: {}}}".format, inner, inner)
    ),
    max_leaves=4,
)


@specs.quick(400)
@given(_calls | st.text(max_size=12))
def test_any_text_gives_an_object_or_one_clear_line(text):
    for base in EXAMPLES:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                found = parse(text, base, by_curve=True)
            except ValueError as error:
                found = error
        assert not caught
        if isinstance(found, ValueError):
            assert str(found).startswith("Cannot read")
            assert "\n" not in str(found)
        else:
            assert all(
                isinstance(one, base) for one in (found.values() if isinstance(found, dict) else [found])
            )
