import numpy as np
import pytest
from scipy import stats

import adaptivetest as at
from tests.helpers import fitted, two_groups
from tests.oracles import linear_model

BRAND = at.AlphaSpendingTest


def gene_by_gene(X, y, shrinkage, scale):
    test = stats.ttest_ind(X[y == 1], X[y == 0])
    residuals = X - np.array([X[y == k].mean(axis=0) for k in (0, 1)])[y]
    matrix = (1 - shrinkage) * np.corrcoef(residuals.T) + shrinkage * np.eye(X.shape[1])
    evidence = []
    for gene in range(X.shape[1]):
        others = np.arange(X.shape[1]) != gene
        inverse = np.linalg.pinv(matrix[np.ix_(others, others)], rcond=1e-10)
        evidence.append(abs(matrix[gene, others] @ inverse @ test.statistic[others]))
    evidence = np.array(evidence) * (residuals.std(axis=0) if scale == "se" else 1)
    return test.pvalue, evidence / evidence.mean()


@pytest.mark.parametrize("scale", ["none", "se"])
@pytest.mark.parametrize("shrinkage", [0, 0.3])
@pytest.mark.parametrize("genes", [range(40), range(10), range(4), [0, 1, 2, 2, 3]])
def test_the_closed_form_equals_a_pseudo_inverse_for_each_gene(genes, shrinkage, scale):
    X, y = two_groups(n_per_group=6, n_features=40, effect=1)
    X = (X * np.linspace(1, 9, 40))[:, genes]
    pvalues, weights = gene_by_gene(X, y, shrinkage, scale)
    result = fitted(X, y, BRAND, shrinkage=shrinkage, scale=scale)
    np.testing.assert_allclose(result.extra["levels"], 0.05 * weights)
    np.testing.assert_allclose(result.pvalues, np.minimum(pvalues / weights, 1))
    np.testing.assert_allclose(
        result.pvalues_adjusted, stats.false_discovery_control(result.pvalues)
    )


def test_covariates_are_in_the_t_test():
    X, y = two_groups()
    nuisance = np.column_stack([np.ones(30), np.arange(30) % 7])
    result = fitted(X, y, BRAND, {"covariates": nuisance[:, 1]})
    np.testing.assert_allclose(result.statistic, linear_model("t", X, y, nuisance))


def test_pvalues_can_come_from_an_estimator_whose_precision_is_checked():
    X, y = two_groups(n_features=300)
    source = at.UniformAllocator(n_resamples=99, random_state=0)
    with pytest.warns(at.BudgetWarning) as caught:
        result = BRAND(estimator=source).fit(X, y).result_
    assert "must be precise down to" in str(caught[-1].message)
    np.testing.assert_array_equal(
        result.extra["unweighted_pvalues"], fitted(X, y, n_resamples=99).pvalues
    )
    assert result.undecided[:3].all()
    assert not hasattr(source, "result_")


def test_a_gene_without_variance_in_the_groups_is_ranked_first():
    X, y = two_groups(n_per_group=5)
    X[:, 7] = 3 * y
    result = fitted(X, y, BRAND)
    assert result.rank[7] == 1
    assert result.pvalues[7] > 0


def test_other_targets_are_refused():
    with pytest.raises(ValueError, match="two groups, but y is multiclass"):
        BRAND().fit(two_groups()[0], np.arange(30) % 3)
