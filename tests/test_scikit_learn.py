import pickle

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from tests.helpers import ESTIMATORS, assert_same_counts, seeded, two_groups

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


@parametrize_with_checks([estimator() for estimator in ESTIMATORS])
def test_scikit_learn_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    check(estimator)


@each_estimator
def test_grid_search_over_a_pipeline(estimator):
    X, y = two_groups(n_per_group=20)
    pipeline = make_pipeline(estimator(min_features=1), LogisticRegression())
    grid = {f"{estimator.__name__.lower()}__alpha": [0.01, 0.05]}
    assert GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, y).best_score_ > 0.9


@each_estimator
def test_pandas_output_clone_and_pickle(estimator):
    X, y = two_groups()
    X = pd.DataFrame(X).add_prefix("gene")
    selector = seeded(estimator, alpha=0.01).set_output(transform="pandas")
    assert list(selector.fit_transform(X, y)) == ["gene0", "gene1", "gene2"]
    assert_same_counts(clone(selector).fit(X, y).result_, selector.result_)
    restored = pickle.loads(pickle.dumps(selector))
    pd.testing.assert_frame_equal(restored.transform(X), selector.transform(X))


@each_estimator
def test_an_anndata_is_transformed_to_a_matrix(estimator):
    X, y = two_groups()
    adata = ad.AnnData(np.zeros_like(X), layers={"log": X})
    selector = seeded(estimator, alpha=0.01, layer="log")
    np.testing.assert_array_equal(selector.fit_transform(adata, y), X[:, :3])
    assert make_pipeline(selector, LogisticRegression()).fit(adata, y).score(adata, y) > 0.9
    with pytest.raises(ValueError, match="var_names differ"):
        selector.transform(adata[:, ::-1])


@each_estimator
def test_an_empty_selection_warns_and_min_features_avoids_it(estimator):
    X, y = two_groups(n_true=0)
    with pytest.warns(UserWarning, match="No features were selected"):
        assert seeded(estimator, alpha=0.001).fit_transform(X, y).shape == (30, 0)
    selector = seeded(estimator, alpha=0.001, min_features=2).fit(X, y)
    assert sorted(selector.result_.rank[selector.get_support()]) == [1, 2]
    assert not selector.result_.rejected.any()


@pytest.mark.parametrize("estimator", [each for each in ESTIMATORS if hasattr(each, "verbose")])
def test_verbose_shows_a_bar_and_the_default_prints_nothing(estimator, capsys):
    estimator().fit(*two_groups())
    assert capsys.readouterr() == ("", "")
    estimator(verbose=True).fit(*two_groups())
    assert "resamples" in capsys.readouterr().err
