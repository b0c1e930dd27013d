"""The sentence for a paper follows the fit's settings."""

import numpy as np
import pytest

import adaptivetest as at
from tests.helpers import ESTIMATORS, fitted, two_groups


def sentence(estimator=at.BayesianAllocator, design=None, **options):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(24, 30)), np.arange(24) // 12
    return fitted(X, y, estimator, design, **options).extra["methods"]


def test_the_default_fit():
    assert sentence(random_state=3) == (
        "We tested 30 features in 24 samples by Student's t (two-sided), with permutation p-values "
        f"(adaptivetest {at.__version__}, BayesianAllocator, seed 3), and controlled the false "
        "discovery rate at 5% by Benjamini and Hochberg's method."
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
