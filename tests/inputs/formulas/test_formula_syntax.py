"""The terms of a formula, the spellings of statsmodels and R, and the limits."""

import formulaic
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import adaptivetest as at
from adaptivetest._utils._warnings import collected
from adaptivetest.inputs.formulas import _terms
from adaptivetest.inputs.formulas._text import parse_formula
from benchmarks import repeated
from tests.helpers import fitted, warnings_from

N = 48
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 2))
NUMBERS = pd.DataFrame(RNG.normal(size=(N, 60))).add_prefix("v")
SHEET = NUMBERS.assign(
    group=RNG.choice(["a", "b"], N),
    sex=RNG.choice(["f", "m"], N),
    site=np.resize(["x", "y", "z"], N),
    age=RNG.uniform(20, 80, N),
)


def fit(formula, data=SHEET, X=X, **options):
    return fitted(X, formula, design={"data": data}, **options)


def said(formula, data=SHEET):
    return warnings_from(X, formula, design={"data": data}, term="group")


def by_statsmodels(formula, data=SHEET):
    return smf.ols(f"x {formula}", data.assign(x=X[: len(data), 0])).fit()


def joined(operator, n):
    return operator.join(f"v{number}" for number in range(n))


SIDES = st.recursive(
    st.sampled_from(list(NUMBERS)[:5]),
    lambda parts: (
        st.builds("{} {} {}".format, parts, st.sampled_from([*"++-:*"]), parts)
        | st.builds("({} + v5) {} ({} + v6)".format, parts, st.sampled_from(["/", "%in%"]), parts)
        | st.builds("({})**{}".format, parts, st.integers(1, 3))
    ),
    max_leaves=6,
)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(SIDES)
def test_the_terms_and_their_order_are_those_of_formulaic(side):
    expected = [tuple(map(str, each.factors)) for each in formulaic.Formula(side, _ordering="none")]
    with collected():
        assert parse_formula(f"~ {side}", SHEET).terms == expected[1:]


@pytest.mark.parametrize("formula", ["~ 0 + age", "~ -1 + age", "~ age - 1", "~ 2:age", "~ +age"])
def test_numbers_and_signs_add_no_term(formula):
    assert parse_formula(formula, SHEET).terms == [("age",)]


@pytest.mark.parametrize(
    ("formula", "same", "term"),
    [
        ('~ Q("cell type") + age', "~ site + age", 'Q("cell type")'),
        ("~ C(Q('cell type')) + age", "~ site + age", "cell type"),
        ("~ group * C(site, sum)", "~ group * C(site, Sum)", None),
        ("~ log(age, 2)", "~ log2(age)", None),
        ("~ np.log(age, base=10)", "~ log10(age)", None),
        ("~ log(dose_\u00b5M)", "~ log(age)", "log(dose_\u00b5M)"),
        ("~ log(dose_\u03bcM)", "~ log(age)", "dose_\u00b5M"),
        ("~ sqrt(area.m²)", "~ sqrt(age)", None),
        ("~ I(âge / 2)", "~ I(age / 2)", None),
        ("~ I((age > 50) | (v0 > 1))", "~ I(np.logical_or(age > 50, v0 > 1))", None),
    ],
)
def test_other_spellings_are_read(formula, same, term):
    numbers = dict.fromkeys(["dose_\u00b5M", "area.m²", "a\u0302ge"], SHEET["age"])
    found = fit(formula, SHEET.assign(**numbers, **{"cell type": SHEET["site"]}), term=term)
    np.testing.assert_allclose(found.statistic, fit(same).statistic)
    np.testing.assert_allclose(
        found.to_frame().get("effect", 0), fit(same).to_frame().get("effect", 0)
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ group + (age | site)", r"random effects.*units\(donor\)"),
        ("~ group + (1 + age || site)", "random effects"),
        ("~ group + (log(age) | site)", "random effects"),
        ("~ group | site", "random effects"),
        ("~ group + Error(site)", "random effects"),
        ("~ group + cut(age, 3)", r"cut\(\) is not known.* ns, poly"),
        ("~ group + C(site, 3)", "second argument of C"),
        ("~ group + C(site, contr.sum(3))", "one of Sum, .* without arguments"),
        ("~ group + as.numeric(site)", r"as_numeric\(\) is not known"),
        ("~ group + ns(age, knots=50)", "The function got an unexpected keyword argument 'knots'"),
        ("~ group + site-id", "names 'id', which is not a column"),
        ("~ group * sex - group:sx", "names 'sx'"),
        ("~ group - log(weight)", "names 'weight'"),
        ("~ group - strata(plate)", "names 'plate'"),
        ("~ group + IL-6", "has 6 among its terms.*backticks"),
        ("~ group + age^0.5", r"I\(age\^0.5\)"),
    ],
)
def test_what_cannot_be_read_gets_our_way_to_write_it(formula, message):
    with pytest.raises(ValueError, match=message):
        fit(formula)


def test_a_hyphen_that_is_read_as_a_minus_sign_gets_a_warning():
    data = SHEET.assign(**{"age-1": SHEET["v0"]})
    assert "write `age-1`" in said("~ group + age-1", data)
    assert said("~ group + `age-1`", data) == said("~ group + age - 1", data) == ""
    assert "takes away 'sex', which it does not have" in said("~ group + site-sex")
    assert said("~ group * sex - group:sex") == ""


class TestContrasts:
    @pytest.mark.parametrize(
        "estimator", [at.UniformAllocator, at.PooledPermutationTest, at.MonteCarloScoreTest]
    )
    @pytest.mark.parametrize(
        ("formula", "term", "coefficient"),
        [
            ("~ group * sex + C(site, Sum)", "group", "group[T.b]"),
            ("~ group * C(site, Sum)", "group", "group[T.b]"),
            ("~ group * C(site, Helmert)", "group", "group[T.b]"),
            ("~ age * C(site, Poly)", "age", "age"),
            ("~ C(group, Sum) * C(site, Sum)", "group", "C(group, Sum)[S.a]"),
            ("~ age * C(sex, Sum)", "age:sex", "age:C(sex, Sum)[S.f]"),
        ],
    )
    def test_the_effect_is_that_of_statsmodels(self, estimator, formula, term, coefficient):
        result = fit(formula, estimator=estimator, term=term)
        expected = by_statsmodels(formula).params[coefficient]
        assert result.effect[0] == pytest.approx(expected)
        if estimator is not at.MonteCarloScoreTest:  # Its statistic is a square.
            assert np.sign(result.statistic[0]) == np.sign(expected)

    @pytest.mark.parametrize("statistic", ["t", "welch", "wilcoxon"])
    def test_two_levels_alone_keep_their_test(self, statistic):
        plain, coded = (fit(each, statistic=statistic) for each in ("~ sex", "~ C(sex, contr.sum)"))
        np.testing.assert_allclose(coded.statistic, -plain.statistic)
        np.testing.assert_allclose(coded.effect, -plain.effect / 2)
        assert "up means higher in f" in str(coded)

    def test_several_levels_have_the_f_of_type_three(self):
        formula = "~ C(site, Sum) * C(sex, Sum)"
        expected = by_statsmodels(formula).wald_test_terms(scalar=True).table["statistic"]
        result = fit(formula, term="site")
        assert result.statistic[0] == pytest.approx(expected["C(site, Sum)"])
        assert "where the levels of C(sex, Sum) are averaged" in str(result)

    def test_levels_that_a_contrast_leaves_out_are_not_averaged_over(self):
        arm = SHEET["group"].mask(SHEET["site"] == "z", "c")
        data, formula = SHEET.assign(arm=arm), "~ arm * C(site, Sum)"
        is_kept = (arm != "c").to_numpy()
        expected = fit(formula, data[is_kept], X[is_kept])
        np.testing.assert_allclose(fit(formula, data, contrast=("b", "a")).effect, expected.effect)

    def test_repeated_measures_are_averaged_too(self):
        values, visits = repeated.study(np.random.default_rng(0), (9, 5), n_genes=1)
        by_subject = visits.assign(x=values[:, 0]).groupby(["group", "subject"])
        slopes = by_subject[["time", "x"]].apply(lambda own: np.polyfit(own.time, own.x, 1)[0])
        result = fit("~ C(group, Sum) * time + units(subject)", visits, values, term="time")
        assert result.effect[0] == pytest.approx(slopes.groupby("group").mean().mean())

        result = fit("~ group * C(time, Sum) + units(subject)", visits, values, term="group")
        means = by_subject["x"].mean().groupby("group").mean()
        assert result.effect[0] == pytest.approx(means["b"] - means["a"])


class TestEmptyCells:
    SHEET = SHEET.assign(site=SHEET["site"].mask((SHEET.site == "z") & (SHEET.sex == "m"), "y"))

    @pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
    @pytest.mark.parametrize(
        ("formula", "term", "coefficient"),
        [
            ("~ group + sex * site", "group", "group[T.b]"),
            ("~ group + sex:site", "group", "group[T.b]"),
            ("~ sex * site", "sex", "sex[T.m]"),
            ("~ age * sex * site", "age", "age"),
        ],
    )
    def test_those_that_the_tested_term_does_not_need_are_dropped(self, formula, term, coefficient):
        result, expected = fit(formula, self.SHEET, term=term), by_statsmodels(formula, self.SHEET)
        assert result.effect[0] == pytest.approx(expected.params[coefficient])
        assert result.effect_se[0] == pytest.approx(expected.bse[coefficient])
        assert warnings_from(X, formula, design={"data": self.SHEET}, term=term) == ""

    @pytest.mark.parametrize(
        ("formula", "term"),
        [
            ("~ sex * site", "sex:site"),
            ("~ sex * relevel(site, 'z')", "sex"),
            ("~ sex * C(site, Sum)", "sex"),
        ],
    )
    def test_one_that_it_needs_is_named(self, formula, term):
        with pytest.raises(ValueError, match=r"no sample has 'sex' = 'm' and .* = 'z'\."):
            fit(formula, self.SHEET, term=term)

    def test_a_contrast_needs_only_its_own_levels(self):
        formula = "~ site * relevel(sex, 'm')"
        men = self.SHEET.assign(x=X[:, 0]).query("sex == 'm'").groupby("site")["x"].mean()
        result = fit(formula, self.SHEET, contrast=("site", "y", "x"))
        assert result.effect[0] == pytest.approx(men["y"] - men["x"])


class TestLimits:
    @pytest.mark.parametrize(
        ("side", "message"),
        [
            (" + v0" * 7000, "characters, and the limit is 30,000"),
            ("(" * 51 + "v0" + ")" * 51, "nested 51 deep, and the limit is 50"),
            ("log(" * 300 + "v0" + ")" * 300, "nested 300 deep"),
            (f"I({' + '.join(['v0'] * 3000)})", "hundreds of operations"),
            (joined(" * ", 60), "more than 1,000 terms"),
            (f"({joined(' + ', 60)})^30", "more than 1,000 terms"),
            (f"({joined(' + ', 9)})^9", "terms would have more than 200 columns"),
            (":".join(f"poly(v{number}, 9)" for number in range(9)), "interactions would have"),
            ("poly(v0, 1000000)", "curve would have more than 200 columns"),
            ("I(v0 * 9^9^9^9)", "In the formula's"),
            (joined(" + ", 60), "too many terms for 48 samples"),
        ],
        ids=lambda text: text[:20],
    )
    def test_a_formula_beyond_them_is_refused(self, side, message):
        with pytest.raises(ValueError, match=message):
            fit(f"~ group + {side}", term="group")

    def test_a_power_stops_when_it_adds_no_term(self, monkeypatch):
        calls, interaction = [], _terms._interaction
        monkeypatch.setattr(
            _terms, "_interaction", lambda *two: calls.append(1) or interaction(*two)
        )
        assert len(parse_formula("~ (v0 + v1 + v2)^1000000000", SHEET).terms) == 7
        assert len(calls) <= 3

    def test_a_long_interaction_is_found_in_any_order(self):
        backwards = ":".join(joined(":", 25).split(":")[::-1])
        result = fit(f"~ group + {joined(':', 25)}", term=backwards)
        assert result.extra["design"]["term"] == joined(":", 25)

    def test_the_longest_sum_is_read(self):
        wide = pd.DataFrame(np.zeros((2, 1000))).add_prefix("v")
        assert len(parse_formula(f"~ {joined(' + ', 1000)}", wide).terms) == 1000
