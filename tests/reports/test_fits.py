"""The data and the curve of a fit are found from the objective alone."""

import numpy as np
import pytest
from scipy import special, stats

import ddlang
from ddlang.language.reader import read_text
from ddlang.model.check import Checker
from ddlang.reports.fits import terms
from ddlang.reports.fits.drawing import draw
from ddlang.reports.fits.finder import pictures_of
from ddlang.reports.fits.pictures import Distribution, Regression, Survival
from ddlang.reports.page.svg import as_svg

RANDOM = np.random.default_rng(0)
X, Y = np.round(RANDOM.uniform(-3, 3, (2, 30)), 2)
DATA = {
    "x": X,
    "y": Y,
    "size": np.round(RANDOM.gamma(3, 2, 30), 2),
    "n": RANDOM.poisson(4, 30),
    "yes": RANDOM.integers(0, 2, 30),
}
HEAD = "set I = 1..30; var a in [0.1, 9]; var b in [0.1, 9];" + "".join(f"param {x}[I];" for x in DATA)
A, B = 1.5, 0.7
CURVE = "a*exp(-(b - x[i])^2) + 1"


def pictures(text):
    problem = read_text(HEAD + text, DATA)
    point = [A, B, *[0.0] * (len(problem.variables) - 2)]
    return pictures_of(problem, [Checker(problem).with_helpers(point)])


@pytest.mark.parametrize(
    "objective",
    [
        "minimize sum((F - y[i])^2 for i in I);",
        "minimize sqrt(sum(((y[i] - (F))/size[i])^2 for i in I)/30);",
        "minimize sum(size[i]*abs(y[i] - (F)) for i in I) + 0.1*a^2;",
        "minimize 30*log(b) + sum((F - y[i])^2 for i in I)/(2*b^2);",
        "maximize sum(log(normpdf((y[i] - (F))/b)/b) for i in I);",
        "minimize sum(max(0.9*(y[i] - (F)), -0.1*(y[i] - (F))) for i in I);",
        "def h(r) = r^2/2 if abs(r) <= 1 else abs(r) - 0.5; minimize sum(h(F - y[i]) for i in I);",
        "var e[I]; minimize sum(e[i]^2 for i in I); subject to gap[i in I]: y[i] == F + e[i];",
    ],
)
def test_a_curve_is_found_under_any_loss(objective):
    ((x, observed, fitted, curves),) = pictures(objective.replace("F", CURVE))
    assert (x.name, observed.name) == ("x", "y")
    np.testing.assert_allclose([x.values, observed.values, fitted], [X, Y, A * np.exp(-((B - X) ** 2)) + 1])
    np.testing.assert_allclose(curves.y[0], A * np.exp(-((B - curves.x) ** 2)) + 1)


def test_powers_of_a_column_in_a_flat_model_follow_it():
    squares = [f"(a*{x**2:.4f} {x:+}*b {-y:+})^2" for x, y in zip(X, Y, strict=True)]
    ((x, observed, _, curves),) = pictures(f"minimize {' + '.join(squares)};")
    np.testing.assert_allclose([x.values, observed.values], [X, Y])
    np.testing.assert_allclose(curves.y[0], A * curves.x**2 + B * curves.x, atol=1e-9)


def test_two_predictors_give_fitted_values_and_no_curve():
    ((x, _, fitted, curves),) = pictures("minimize sum((a*x[i] + b*n[i] - y[i])^2 for i in I);")
    assert x is None and curves is None
    np.testing.assert_allclose(fitted, A * X + B * DATA["n"])


def test_the_start_of_a_recurrence_is_not_taken_for_data():
    text = "let s[k in 0..30] = 2 if k == 0 else s[k - 1] + b*sin(s[k - 1]);"
    ((_, observed, fitted, _),) = pictures(text + "minimize sum((s[i] - y[i])^2 for i in I);")
    np.testing.assert_allclose(observed.values, Y)
    assert fitted[0] == pytest.approx(2 + B * np.sin(2)) and fitted[-1] == pytest.approx(np.pi)


@pytest.mark.parametrize(
    ("objective", "column", "law"),
    [
        ("minimize 30*log(b) + sum((a - y[i])^2 for i in I)/(2*b^2);", "y", stats.norm(A, B).pdf),
        ("minimize 2*sum(log(b) + log(1 + ((y[i] - a)/b)^2) for i in I);", "y", stats.cauchy(A, B).pdf),
        (
            "maximize sum((a - 1)*log(size[i]) - size[i]/b - a*log(b) - lgamma(a) for i in I)/30;",
            "size",
            stats.gamma(A, scale=B).pdf,
        ),
        (
            "minimize sum(log(b) + (log(size[i]) - a)^2/(2*b^2) for i in I);",
            "size",
            stats.lognorm(B, scale=np.exp(A)).pdf,
        ),
        (
            "maximize sum(log(b*normpdf(y[i] - a) + (1 - b)*normpdf(y[i] + a)) for i in I);",
            "y",
            lambda y: B * stats.norm.pdf(y - A) + (1 - B) * stats.norm.pdf(y + A),
        ),
        ("maximize sum(n[i]*log(a) - a for i in I);", "n", stats.poisson(A).pmf),
        (
            "maximize sum(log(a^n[i]*exp(-a) + (9*b)^n[i]*exp(-9*b)) for i in I);",
            "n",
            lambda n: (stats.poisson.pmf(n, A) + stats.poisson.pmf(n, 9 * B)) / 2,
        ),
    ],
)
def test_a_likelihood_gives_its_distribution(objective, column, law):
    (found,) = pictures(objective)
    assert isinstance(found, Distribution) and found.sample.name == column
    np.testing.assert_allclose(found.sample.values, DATA[column])
    np.testing.assert_allclose(found.curves.y[0], law(found.curves.x), rtol=2e-3, atol=1e-12)


LIFETIMES = "minimize sum((size[i]/b)^a - yes[i]*(log(a/b) + (a - 1)*log(size[i]/b)) for i in I);"
PROBIT = "maximize sum(yes[i]*log(normcdf(E)) + (1 - yes[i])*log(1 - normcdf(E)) for i in I);"


def test_lifetimes_that_were_cut_short_give_the_chance_to_last():
    (found,) = pictures(LIFETIMES)
    assert isinstance(found, Survival) and found.has_ended.tolist() == DATA["yes"].tolist()
    np.testing.assert_allclose(found.curves.y[0], np.exp(-((found.curves.x / B) ** A)))


@pytest.mark.parametrize(
    ("objective", "column", "mean"),
    [
        (PROBIT, "yes", special.ndtr),
        ("minimize sum(log(1 + exp(E)) - yes[i]*(E) for i in I) + b^2;", "yes", special.expit),
        ("minimize sum(exp(E) - n[i]*(E) for i in I);", "n", np.exp),
    ],
)
def test_a_regression_of_outcomes_gives_their_means(objective, column, mean):
    (found,) = pictures(objective.replace("E", "a + b*x[i] - 2"))
    assert isinstance(found, Regression) and (found.x.name, found.observed.name) == ("x", column)
    np.testing.assert_allclose(found.fitted, mean(A + B * X - 2))


@pytest.mark.parametrize(
    "objective",
    [
        "minimize sum(sqrt((a - x[i])^2 + (b - y[i])^2) for i in I);",
        "minimize sum(y[i]*exp(-(a - x[i])^2) for i in I);",
        "minimize sum(y[i]*abs(a*x[i] + b - size[i]) for i in I);",
        "maximize sum((a*x[i] + b - y[i])^2 for i in I);",
        "minimize sum((a - y[i])^2 for i in I);",
        "var z[I]; minimize sum((z[i] - y[i])^2 for i in I);",
        "var z[0..30]; minimize sum(100*(z[i] - z[i - 1]^2)^2 + (1 - z[i])^2 for i in I);",
    ],
)
def test_other_sums_get_no_picture(objective):
    assert pictures(objective) == []


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (LIFETIMES, "Kaplan"),
        (PROBIT.replace("E", "a*x[i] + b*y[i]"), "means of groups"),
        ("maximize sum(n[i]*log(a) - a for i in I);", "fitted chances"),
        ("minimize sum(log(b) + abs(y[i] - a)/b for i in I);", "fitted density"),
        ("minimize sum((sqrt((x[i] - a)^2 + y[i]^2) - b)^2 for i in I);", "residual"),
    ],
)
def test_each_kind_of_picture_is_drawn(objective, words):
    svg, caption = as_svg((9, 5), lambda figure: draw(figure, *pictures(objective)))
    assert words in svg and "30 " in caption


def test_a_table_that_is_not_expanded_is_drawn_from_a_part_of_its_rows(monkeypatch):
    monkeypatch.setattr(terms, "_MOST_ROWS", 100)
    y = np.round(RANDOM.normal(size=1000), 3)
    text = """set I = 1..1000; param y[I]; var a; var b in [0.1, 9];
        minimize 1000*log(b) + sum((y[i] - a)^2 for i in I)/(2*b^2);"""
    part, rows = terms.sampled(read_text(text, {"y": y}, keeps_tables=True))
    (found,) = pictures_of(part, [[A, B]])
    assert (rows, len(found.sample.values), found.sample.name) == (1000, 100, "y")
    np.testing.assert_allclose(found.curves.y[0], stats.norm.pdf(found.curves.x, A, B), rtol=2e-3)


def test_the_report_of_a_fit_has_its_picture_with_the_fits_at_the_ends_of_its_ranges(tmp_path):
    model = ddlang.parse(HEAD + "minimize sum((a*x[i] + b - size[i])^2 for i in I);", DATA)
    model.solve(ranges=5, report=tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("The fit", ">size<", "ends of the ranges", "30 observations"))
