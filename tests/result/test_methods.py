"""The sentence for a paper follows the fit's settings."""

import functools

import numpy as np
import pandas as pd
import pytest

import adaptivetest as at
from tests.helpers import ESTIMATORS, fitted, two_groups


def sentence(estimator=at.BayesianAllocator, design=None, **options):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(24, 30)), np.arange(24) // 12
    return fitted(X, y, estimator, design, **options).extra["methods"]


def test_the_default_fit():
    assert sentence(random_state=3) == (
        "We tested 30 features in 24 samples (group 0: 12, group 1: 12) by Student's t "
        "(two-sided), with permutation p-values "
        f"(adaptivetest {at.__version__}, BayesianAllocator, seed 3), and controlled the false "
        "discovery rate at 5% by Benjamini and Hochberg's method. A positive effect means higher "
        "in group 1."
    )


@pytest.mark.parametrize(
    ("design", "options", "words"),
    [
        ({"strata": np.arange(24) % 3}, {}, "within 3 strata"),
        ({"units": np.arange(24) // 2}, {}, "12 units"),
        ({"covariates": np.cos(np.arange(24))}, {}, "adjusted for covariates"),
        (None, {"statistic": "welch", "alternative": "less"}, "Welch's t (one-sided, lower"),
        (None, {"resampling": "bootstrap"}, "bootstrap p-values"),
        (None, {"correction": "holm", "alpha": 0.01}, "family-wise error rate at 1% by Holm"),
        (None, {"correction": "none", "alpha": 1e-3}, "those with p <= 0.001"),
    ],
)
def test_it_names_the_design_and_the_options(design, options, words):
    assert words in sentence(design=design, **options)
    assert words not in sentence()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_has_one(estimator):
    text = fitted(*two_groups(), estimator).extra["methods"]
    assert estimator.__name__ in text
    assert "None" not in text


def named(name):
    def function(x, y):
        return np.median(x[y == 1]) - np.median(x[y == 0])

    function.__name__ = name
    return function


@pytest.mark.parametrize("name", ["f", "t", "wilcoxon", "median_shift"])
@pytest.mark.parametrize("estimator", [at.UniformAllocator, at.WestfallYoungTest])
def test_a_users_function_is_not_taken_for_one_of_ours(estimator, name):
    text = sentence(estimator, statistic=named(name), n_resamples=9, alternative="less")
    assert f"by the user-defined statistic {name!r} (one-sided, lower tail), with" in text


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (None, "Student's t (two-sided), with weighted p-values"),
        (at.UniformAllocator(statistic="wilcoxon"), "rank sum (two-sided), with weighted permutat"),
        (at.UniformAllocator(resampling="bootstrap"), "with weighted bootstrap p-values"),
        (at.UniformAllocator(statistic=named("f"), n_resamples=9), "user-defined statistic 'f'"),
        (at.PooledPermutationTest(trend=True), "moderated t statistic (two-sided) whose prior"),
        (at.MonteCarloScoreTest(), "logistic model (two-sided), with weighted asymptotic"),
    ],
)
def test_it_names_the_test_behind_alpha_spending(source, words):
    assert words in sentence(functools.partial(at.AlphaSpendingTest, estimator=source))


def test_it_names_the_windows_of_a_score_test():
    assert "in windows of 3 features" in sentence(at.MonteCarloScoreTest, window=3)


SAMPLES = pd.DataFrame(
    {
        "drug": np.resize(["no", "yes", "yes"], 36),
        "sex": np.repeat(["f", "m"], 18),
        "tissue": np.resize(np.repeat(["gut", "liver", "skin"], 3), 36),
        "age": np.cos(np.arange(36)),
        "mouse": np.arange(36) // 3,
    }
)


@pytest.mark.parametrize(
    ("formula", "options", "phrases"),
    [
        (
            "~ drug + age + sex + strata(tissue)",
            {},
            ["drug", "no: 12, yes: 24", "higher in yes", "age and sex", "tissue"],
        ),
        (
            "~ sex + tissue",
            {"contrast": ("tissue", "gut", "skin")},
            ["skin: 12, gut: 12, liver: 12", "higher in gut", "gut against skin"],
        ),
        ("~ sex * drug", {"term": "drug"}, ["drug, where sex is f", "sex and sex:drug"]),
        (
            "~ sex * drug",
            {"term": "sex:drug"},
            ["f no: 6, f yes: 12, m no: 6", "a higher yes minus no in m than in f"],
        ),
        ("~ age", {}, ["rising with age"]),
        ("~ sex + units(mouse)", {}, ["f: 6, m: 6", "mouse"]),
    ],
)
def test_the_summary_and_the_sentence_say_what_was_compared(formula, options, phrases):
    X = np.random.default_rng(0).normal(size=(36, 3))
    result = fitted(X, formula, design={"data": SAMPLES}, n_resamples=9, **options)
    for text in str(result), result._repr_html_(), result.extra["methods"]:
        assert [phrase for phrase in phrases if phrase not in text] == []
