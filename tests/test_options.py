import pytest

import adaptivetest as at
from tests.helpers import ESTIMATORS, PERMUTATION_TESTS, quietly, two_groups

BAD_OPTIONS = [
    ("statistic", "welsh", "one of 'auto', 't'.*Did you mean 'welch'"),
    ("correction", "BH", "one of .*'fdr"),
    ("alternative", "two_sided", "Did you mean 'two-sided'"),
    ("resampling", "jackknife", "'permutation', 'bootstrap'"),
    ("nan_policy", "drop", "'raise', 'omit'"),
    ("exact", "yes", "'auto', True, False"),
    ("alpha", 5, "between 0 and 1"),
    ("alpha", "0.05", "between 0 and 1"),
    ("n_resamples", -1, "whole number of at least 1"),
    ("n_resamples", 10.5, "whole number"),
    ("n_resamples", 10**30, "64-bit"),
    ("n_resamples", 10**18, "64-bit"),
    ("n_jobs", 0, "-1 for all cores"),
    ("random_state", -1, "random_state must"),
    ("min_features", -1, "at least 0"),
    ("prior", (0, 1), "pair of positive"),
    ("error_costs", 1, "pair of positive"),
    ("tol", -1, "at least 0"),
    ("tol", 5, "under 1"),
    ("rule", "plink", "'count', 'interval'"),
    ("confidence", 99, "between 0 and 1"),
    ("schedule", 1, "factor above 1"),
    ("schedule", [100, 50], "never fall"),
    ("schedule", "double", "factor above 1"),
    ("max_resamples", 0, "whole number of at least"),
    ("alpha_accept", 0.01, "alpha <= alpha_accept"),
    ("alpha_reject", 0.1, "alpha_reject <= alpha"),
    ("method", "maxt", "Did you mean 'maxT'"),
    ("family", "poisson", "'gaussian', 'binomial', 'cox'"),
    ("window", 0, "at least 1"),
    ("truncation", 5, "between 0 and 1"),
    ("scale", "sd", "'none', 'se'"),
    ("shrinkage", 1, "under 1"),
    ("match_units", "yes", "'auto', True, False"),
    ("variance", "robust", "'auto', 'empirical', 'model'"),
    ("trend", "yes", "True, False"),
    ("tails", "yes", "'auto', True, False"),
    ("n_exceedances", 0, "at least 1"),
]


@pytest.mark.parametrize(
    ("estimator", "name", "value", "message"),
    [(each, *row) for each in ESTIMATORS for row in BAD_OPTIONS if row[0] in each().get_params()],
)
def test_a_bad_option_is_refused_at_fit_and_the_last_fit_stays(estimator, name, value, message):
    model = quietly(estimator().fit, *two_groups())
    before = model.result_
    with pytest.raises(ValueError, match=message):
        model.set_params(**{name: value}).fit(*two_groups())
    assert model.result_ is before


@pytest.mark.parametrize("estimator", PERMUTATION_TESTS)
def test_forced_enumeration_of_a_large_design_is_refused(estimator):
    with pytest.raises(ValueError, match="Use exact='auto'"):
        estimator(exact=True).fit(*two_groups(n_per_group=100))


def test_a_budget_beside_forced_enumeration_is_refused():
    with pytest.raises(ValueError, match="n_resamples=7 cannot take effect with exact=True"):
        at.ShortcutAllocator(exact=True, n_resamples=7).fit(*two_groups())
