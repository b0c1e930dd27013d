"""How targets and pairs are read, which are skipped, and what the errors say."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import adaptivetest as at
from tests.helpers import quietly
from tests.meta.studies import GUIDES, N_SAMPLES, SHEET, TRAITS, X, alone, assert_same_rows, many

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LABELS = SHEET["guide"].to_numpy()
UNIFORM = at.UniformAllocator(n_resamples=999, random_state=0)
VARYING = X[:, :-1]


def said(model, *arguments, **design):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(*arguments, **design)
    return [str(each.message) for each in caught]


@parametrize_with_checks([at.MultiTargetTest(at.BayesianAllocator())])
def test_scikit_learn_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    check(estimator)


def test_transform_keeps_the_features_of_any_target():
    table = pd.DataFrame(X).add_prefix("gene")
    model = at.MultiTargetTest(clone(UNIFORM).set_params(alpha=0.02), reference="NT")
    kept = model.set_output(transform="pandas").fit_transform(table, LABELS)
    assert list(kept) == ["gene0", "gene1"]
    model.set_params(estimator__min_features=2).fit(table, LABELS)
    best = model.result_.to_frame().query("rank <= 2").index.unique("feature")
    assert set(model.get_feature_names_out()) == set(best)
    pipeline = make_pipeline(at.MultiTargetTest(UNIFORM), LinearRegression())
    assert pipeline.fit(X, SHEET[["height", "age"]]).predict(X).shape == (N_SAMPLES, 2)


NAMES = ["g1", "g2", "g3"]
FRAME = pd.DataFrame(GUIDES.toarray(), columns=NAMES)
FORMS = {
    "names": lambda: NAMES,
    "bools": lambda: FRAME.astype(bool),
    "nullable": lambda: FRAME.astype("Int64"),
    "sparse columns": lambda: FRAME.astype(pd.SparseDtype(float, 0)),
    "polars": lambda: pl.DataFrame(FRAME.to_dict("list")),
    "anndata": lambda: ad.AnnData(GUIDES, var=pd.DataFrame(index=NAMES)),
    "array": FRAME.to_numpy,
    "lists": FRAME.to_numpy().tolist,
    "stored zeros": lambda: (
        sparse.coo_matrix(FRAME + 1).tocsr()._with_data(FRAME.to_numpy().ravel())
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_columns_gives_the_same(form):
    design = {"data": FRAME} if form == "names" else {}
    found = many(UNIFORM, X, FORMS[form](), design)
    is_named = form not in ("array", "lists", "stored zeros")
    assert list(pd.unique(found.target_names)) == (NAMES if is_named else ["y0", "y1", "y2"])
    np.testing.assert_array_equal(found.pvalues, many(UNIFORM, X, FRAME).pvalues)


def test_one_column_a_formula_and_survival_times_are_one_target():
    survival = pd.DataFrame({"event": SHEET["age"] > 45, "time": np.exp(SHEET["height"])})
    for name, y in {"guide": "guide", "height": "~ height", "survival": survival}.items():
        design = {"data": SHEET} if isinstance(y, str) else {}
        expected = clone(UNIFORM).fit(X, y, **design).result_
        assert_same_rows(many(UNIFORM, X, y, design).for_target(name), expected)


def test_no_input_is_changed():
    guides = sparse.csc_matrix(
        ([1.0, 1, 0, 1, 1, 1], [9, 2, 5, 7, 1, 4], [0, 3, 6]), (N_SAMPLES, 2)
    )
    pairs, estimator = pd.DataFrame({"target": [1, 0], "feature": [3, 2]}), clone(UNIFORM)
    many(estimator, X, guides, pairs=pairs)
    assert (list(guides.indices), guides.nnz) == ([9, 2, 5, 7, 1, 4], 6)
    assert pairs.to_numpy().tolist() == [[1, 3], [0, 2]]
    assert not hasattr(estimator, "result_")


def test_targets_that_cannot_be_tested_are_skipped_with_one_warning():
    traits = TRAITS.assign(
        flat=1, none=np.nan, lone=np.arange(N_SAMPLES) == 3, batch=SHEET["batch"]
    )
    model = at.MultiTargetTest(UNIFORM, family="all")
    (message,) = said(model, VARYING, traits, strata=SHEET["batch"])
    assert message.startswith("Skipped target 'flat', 'none', 'lone', 'batch', which")
    assert "only one class" in message
    expected = many(UNIFORM, VARYING, TRAITS, {"strata": SHEET["batch"]}, family="all")
    assert_same_rows(model.result_, expected)
    with pytest.raises(KeyError, match=r"'batch' was skipped\. The strata fix every label"):
        model.result_.for_target("batch")


@pytest.mark.parametrize("estimator", [UNIFORM, at.PooledPermutationTest(random_state=0)])
def test_a_group_of_one_is_skipped_and_a_missing_label_never_joins_the_rest(estimator):
    labels = pd.Series(LABELS).mask(lambda x: x.index < 4).mask(lambda x: x.index == 9, "lone")
    model = at.MultiTargetTest(estimator, reference="rest")
    messages = said(model, VARYING, labels)
    assert messages[0].startswith("Left out 4 samples without a label")
    assert messages[1] == (
        "Skipped group 'lone', which cannot be tested. It has only 1 sample, and needs 2."
    )
    expected = alone(estimator, VARYING, labels == "a", samples=slice(4, None))
    assert_same_rows(model.result_.for_target("a"), expected)


def test_a_warning_that_many_targets_share_is_given_once():
    constant = np.column_stack([X, LABELS == "a"])
    (message,) = said(at.MultiTargetTest(UNIFORM, reference="NT"), constant, LABELS)
    assert message.startswith("Group 'NT2', 'b', 'c' (and similarly 'a'): Found 2 features")


def test_labels_and_pairs_match_as_they_are_written():
    numbers = pd.factorize(LABELS)[0]
    pairs = {"target": ["1", "2"], "feature": ["x0", "x1"]}
    result = many(UNIFORM, X, numbers, reference="0", pairs=pairs)
    assert list(result.to_frame().index) == [(1, "x0"), (2, "x1")]
    assert result.for_target("2").pvalues == result.for_target(2).pvalues


@pytest.mark.parametrize("sample", [0, 2], ids=["in the reference", "in a group"])
@pytest.mark.parametrize("statistic", ["t", "wilcoxon"])
def test_a_stored_zero_beside_long_indices_changes_nothing(statistic, sample):
    matrix, test = sparse.csr_array(X), at.BayesianAllocator(statistic=statistic, random_state=0)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    matrix.data[matrix.indptr[sample]] = 0
    clean = sparse.csr_array(matrix.toarray())
    assert_same_rows(*(many(test, each, LABELS, reference="NT") for each in (matrix, clean)))


def test_an_index_of_column_names_is_a_list_of_them():
    found = many(UNIFORM, VARYING, TRAITS.columns, {"data": TRAITS})
    assert_same_rows(found, many(UNIFORM, VARYING, TRAITS))


def test_likely_mistakes_in_y_get_a_warning():
    model = at.MultiTargetTest(UNIFORM)
    assert not said(model, VARYING, GUIDES)
    assert "such as counts >= 5" in said(model, VARYING, 7 * GUIDES)[0]
    assert "set reference to a label" in said(model, VARYING, LABELS)[0]


def test_dates_are_no_labels_and_names_must_differ_as_text():
    dates = pd.to_datetime(["2024-01-01", "2024-02-01"] * (N_SAMPLES // 2))
    with pytest.raises(ValueError, match="Write it as text"):
        many(UNIFORM, VARYING, dates, reference="rest")
    with pytest.raises(ValueError, match="more than one column named '1'"):
        many(UNIFORM, VARYING, TRAITS.set_axis([1, "1", 2], axis=1))


def test_the_pairs_of_a_category_without_samples_are_left_out():
    labels = pd.Categorical(LABELS).add_categories("lost")
    pairs = pd.DataFrame({"target": ["lost", "b", "lost"], "feature": [0, 1, 2]})
    model = at.MultiTargetTest(UNIFORM, reference="NT", pairs=pairs)
    assert said(model, X, labels) == ["Left out the pairs of group 'lost', which no sample has."]
    assert model.result_.to_frame().index.tolist() == [("b", "x1")]
    with pytest.raises(ValueError, match="no sample is of group 'lost'"):
        model.set_params(pairs=pairs[:1]).fit(X, labels)


def test_a_label_named_rest_can_be_the_reference():
    labels = np.where(LABELS == "NT", "rest", LABELS)
    expected = many(UNIFORM, X, LABELS, reference="NT").pvalues.reshape(4, -1)
    found = many(UNIFORM, X, labels, reference=["rest"]).pvalues.reshape(4, -1)
    np.testing.assert_array_equal(found, expected)


def pairs_of(target, feature):
    return {"reference": "NT", "pairs": pd.DataFrame({"target": [target], "feature": [feature]})}


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"family": "screen"}, TRAITS, "'target', 'all'"),
        ({"family": "all", "estimator": at.WestfallYoungTest()}, TRAITS, "cannot take effect"),
        ({"estimator": at.BayesianAllocator(warm_start=True)}, TRAITS, "warm_start=True cannot"),
        ({"estimator": at.BayesianAllocator(alpha=5)}, TRAITS, "between 0 and 1"),
        ({"estimator": at.BayesianAllocator(statistic="t")}, TRAITS, "for target 'height'"),
        ({"reference": "nt"}, LABELS, "reference names 'nt'.*'NT', 'NT2'"),
        ({"reference": []}, LABELS, "reference is empty"),
        ({"reference": list(set(LABELS))}, LABELS, "No group is left"),
        ({"reference": "NT"}, TRAITS, "one column of labels.*'height'"),
        ({"reference": "NT"}, GUIDES, "one column of labels"),
        ({"reference": "NT"}, "~ guide", "use contrasts"),
        ({"reference": "NT", "contrasts": {"a": ("a", "b")}}, LABELS, "only one"),
        ({"contrasts": [("a", "b")]}, LABELS, "must be a dict"),
        ({"contrasts": {"x": "a"}}, LABELS, r"contrasts\['x'\] must be two groups"),
        ({"contrasts": {"x": ("guide", "z", "NT")}}, "~ guide", "names 'z'"),
        (pairs_of("z", "x0"), LABELS, "unknown target 'z'"),
        (pairs_of("NT", "x0"), LABELS, "unknown target 'NT'"),
        (pairs_of("a", "TP53"), LABELS, "unknown feature 'TP53'"),
        (pairs_of("a", None), LABELS, "lacks a name in row 0"),
        ({"pairs": pd.DataFrame({"guide": [0], "gene": [0]})}, TRAITS, "columns are 'guide'"),
        ({}, TRAITS[["ill", "ill"]], "more than one column named 'ill'"),
        ({}, TRAITS.assign(height=np.inf), "infinite"),
        ({}, TRAITS[:50], "120 samples"),
        ({}, GUIDES.T, "120 samples"),
        ({}, TRAITS * 0, "No target is left to test"),
    ],
)
def test_a_failure_is_explained_and_the_last_fit_stays(options, y, message):
    model = at.MultiTargetTest(at.UniformAllocator(n_resamples=9)).fit(X, SHEET["height"])
    before = model.result_
    with pytest.raises(ValueError, match=message):
        model.set_params(**options).fit(X, y, data=SHEET if isinstance(y, str) else None)
    assert model.result_ is before


def test_a_result_too_large_for_memory_is_refused_at_once_and_pairs_are_the_way_out():
    wide, guides = sparse.csr_array(X), sparse.csc_array(GUIDES, copy=True)
    wide.resize(N_SAMPLES, 10**6)
    guides.resize(N_SAMPLES, 10**5)
    with pytest.raises(MemoryError, match=r"100,000,000,000 tests would take .* GiB.*pairs"):
        quietly(at.MultiTargetTest().fit, wide, guides)
    result = many(UNIFORM, wide, guides, pairs={"target": [1], "feature": [2]})
    assert result.pvalues == many(UNIFORM, X, GUIDES).for_target("y1").pvalues[2]
