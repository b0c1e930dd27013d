import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import adaptivetest as at
from adaptivetest.counting.kernels import _ranks
from tests.helpers import (
    ESTIMATORS,
    assert_none_follows_a_surely_larger,
    assert_same_counts,
    assert_same_result,
    fitted,
    quietly,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
KEY = "rank_genes_groups"


@pytest.fixture(scope="module")
def pbmc():
    adata = sc.datasets.pbmc68k_reduced()
    return quietly(at.tl.rank_genes_groups, adata, "bulk_labels", use_raw=True, copy=True)


@pytest.fixture
def cells():
    return at.datasets.make_cells(400, 40, signal=0.3, density=0.3, random_state=0)


def frame(adata, group=None):
    table = sc.get.rank_genes_groups_df(adata, group)
    return table.set_index([name for name in ("group", "names") if name in table]).sort_index()


def test_scanpys_getter_and_plots_work(pbmc, through_a_file):
    adata = through_a_file(pbmc.copy())
    table = sc.get.rank_genes_groups_df(adata, "CD19+ B")
    assert "CD79A" in list(table["names"][:5])
    assert len(sc.pl.rank_genes_groups(adata, show=False)) == 10
    for plot in "dotplot", "heatmap", "stacked_violin":
        assert getattr(sc.pl, f"rank_genes_groups_{plot}")(adata, n_genes=1, show=False)
    assert sc.pl.rank_genes_groups_violin(adata, groups="CD19+ B", n_genes=2, show=False)
    sc.tl.filter_rank_genes_groups(adata)


def test_the_best_marker_is_first_and_the_best_lower_gene_last(pbmc):
    table = sc.get.rank_genes_groups_df(pbmc, "CD19+ B")
    result = at.tl.get_result(pbmc, KEY, group="CD19+ B").to_frame().loc[table["names"]]
    signs = np.sign(table["scores"].to_numpy())
    assert np.all(np.diff(signs) <= 0)
    for genes in result[signs > 0], result[signs < 0][::-1]:
        assert genes["rank"].is_monotonic_increasing
        assert_none_follows_a_surely_larger(genes["ci_low"], genes["ci_high"])


@pytest.mark.parametrize(
    "options", [{"rankby_abs": True}, {"estimator": at.BayesianAllocator(alternative="less")}]
)
def test_without_a_sign_to_go_by_genes_are_in_the_order_of_rank(cells, options):
    at.tl.rank_genes_groups(cells, "cluster", random_state=0, **options)
    ranks = at.tl.get_result(cells, KEY, group="0").to_frame()["rank"]
    assert list(cells.uns[KEY]["names"]["0"]) == list(ranks.sort_values().index)


def test_fold_changes_and_scores_equal_scanpys(pbmc):
    options = {"method": "wilcoxon", "tie_correct": True, "use_raw": True, "copy": True}
    expected = frame(sc.tl.rank_genes_groups(pbmc, "bulk_labels", **options))
    columns = ["logfoldchanges", "scores"]
    np.testing.assert_allclose(frame(pbmc)[columns], expected[columns], rtol=1e-4, atol=1e-4)


def test_groups_reference_layer_and_mask_follow_scanpy(cells):
    cells.layers["log2"] = cells.X / np.log(2)
    cells.uns["log1p"] = {"base": 2}
    options = {
        "groups": [1, 3],
        "reference": "0",
        "layer": "log2",
        "mask_var": "is_true",
        "copy": True,
    }
    ours = at.tl.rank_genes_groups(cells, "cluster", **options)
    theirs = sc.tl.rank_genes_groups(
        cells, "cluster", method="wilcoxon", tie_correct=True, **options
    )
    columns = ["logfoldchanges", "scores"]
    pd.testing.assert_frame_equal(frame(ours)[columns], frame(theirs)[columns], atol=1e-4)
    assert KEY not in cells.uns


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_group_gets_the_estimators_result(cells, estimator):
    options = {"random_state": 3} if hasattr(estimator, "random_state") else {}
    at.tl.rank_genes_groups(cells, "cluster", estimator=estimator(**options), strata="donor")
    expected = fitted(cells, cells.obs["cluster"] == "2", estimator, {"strata": "donor"}, **options)
    assert_same_counts(at.tl.get_result(cells, KEY, group=2), expected)
    assert cells.var.loc[cells.uns[KEY]["names"]["2"][0], "marker_of"] == "2"


def test_ranks_are_worked_out_once_for_all_groups(cells, monkeypatch):
    calls, rank = [], _ranks._rank
    monkeypatch.setattr(_ranks, "_rank", lambda *arguments: calls.append(rank(*arguments)))
    at.tl.rank_genes_groups(cells, "cluster")
    assert len(calls) == 1


def test_donors_as_units_remove_false_markers():
    cells = at.datasets.make_cells(
        1600, 60, signal=0, donor_effect=0.7, density=0.3, random_state=0
    )
    for units, is_fooled in (None, True), ("donor", False):
        at.tl.rank_genes_groups(cells, "condition", units=units)
        assert cells.uns[KEY]["table"]["rejected"].any() == is_fooled


@pytest.mark.parametrize("names", [["NK/T", "$x$", "<b>", "the rest"], [3, 10, 2, 7]])
def test_awkward_names_and_no_discoveries_survive_a_file(names, through_a_file):
    cells = at.datasets.make_cells(200, 10, signal=0, random_state=0)
    cells.obs["cluster"] = cells.obs["cluster"].cat.rename_categories(names)
    cells.var_names = ["twin", "twin", *cells.var_names[2:]]
    at.tl.rank_genes_groups(
        cells, "cluster", estimator=at.BayesianAllocator(alpha=1e-3, random_state=0)
    )
    stored = through_a_file(cells, has_awkward_names=True)
    assert stored.uns[KEY]["names"].dtype.names == tuple(map(str, names))
    assert not stored.uns[KEY]["table"]["rejected"].any()
    assert len(sc.get.rank_genes_groups_df(stored, str(names[0]))) == 10
    for name in names:
        assert_same_result(*(at.tl.get_result(each, KEY, group=name) for each in (stored, cells)))


def test_unlabelled_cells_never_join_the_rest_and_a_group_of_one_is_skipped(cells):
    cells.obs["cluster"] = cells.obs["cluster"].cat.add_categories(["lone", "unused"])
    cells.obs.loc["sample9", "cluster"] = "lone"
    cells.obs.loc[cells.obs_names[:5], ["cluster", "donor"]] = np.nan
    expected = at.tl.rank_genes_groups(cells[5:], "cluster", strata="donor", copy=True)
    with pytest.warns(UserWarning, match="Left out 5 cells|Skipped group 'lone'") as caught:
        at.tl.rank_genes_groups(cells, "cluster", strata="donor")
    assert len(caught) == 2
    assert cells.uns[KEY]["names"].dtype.names == ("0", "1", "2", "3")
    pd.testing.assert_frame_equal(cells.uns[KEY]["table"], expected.uns[KEY]["table"])


@pytest.mark.parametrize("change", [lambda X: np.round(3 * X), lambda X: X - 1, lambda X: X * 100])
def test_values_that_are_not_log1p_get_means_and_no_fold_change(cells, change):
    cells.X = change(cells.X.toarray())
    with pytest.warns(UserWarning, match="Fold changes need log1p"):
        at.tl.rank_genes_groups(cells, "cluster")
    table = cells.uns[KEY]["table"].query("group == '1'")
    assert table["logfoldchanges"].isna().all()
    np.testing.assert_allclose(table["mean_group"], cells.X[1::4].mean(axis=0), rtol=1e-5)


@pytest.mark.parametrize("statistic", ["t", "kruskal"])
def test_scores_are_finite_and_signed(cells, statistic):
    cells.X = cells.X.toarray()
    is_in = (cells.obs["cluster"] == "0").to_numpy()
    cells.X[:, 0], cells.X[:, 1], cells.X[:, 2] = 1.5 * is_in, 0, 1.5 * ~is_in
    at.tl.rank_genes_groups(cells, "cluster", estimator=at.BayesianAllocator(statistic=statistic))
    table = sc.get.rank_genes_groups_df(cells, "0").set_index("names")
    assert np.isfinite(table["scores"]).all()
    assert list(table.index[[0, -1]]) == ["gene0", "gene2"]
    assert table.loc["gene1", "pvals"] == 1


def test_raw_is_read_only_when_asked_for(cells):
    expected = at.tl.rank_genes_groups(cells, "cluster", copy=True)
    cells.raw = cells[::-1].copy()
    at.tl.rank_genes_groups(cells, "cluster")
    pd.testing.assert_frame_equal(frame(cells), frame(expected))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groupby": "type"}, "groupby must be one of 'cluster'"),
        ({"groups": ["9"]}, "no cells of '9'"),
        ({"reference": "9"}, "no cells of '9'"),
        ({"use_raw": True}, r"\.raw"),
        ({"mask_var": [1, 2]}, "40 bools"),
        ({"mask_var": "hvg"}, "not a column"),
        ({"key_added": "a/b"}, "without '/'"),
        ({"units": "donor"}, "more than one label"),
    ],
)
def test_a_failure_is_explained_and_writes_nothing(cells, options, message):
    with pytest.raises(ValueError, match=message):
        at.tl.rank_genes_groups(cells, **{"groupby": "cluster"} | options)
    assert not cells.uns


def test_a_result_follows_its_group_through_renaming(cells):
    at.tl.rank_genes_groups(cells, "cluster")
    expected = at.tl.get_result(cells, KEY, group="0")
    cells.rename_categories("cluster", ["1", "0", "B", "T"])
    result = at.tl.get_result(cells, KEY, group="1")
    pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame())
    assert result.extra["contrast"] == "1 against the rest"
    assert result.extra["methods"] == expected.extra["methods"].replace("group 0", "group 1")
    assert "up means higher in group 1" in str(result)


def test_a_series_of_genes_is_matched_by_name(cells):
    at.tl.rank_genes_groups(cells, "cluster", mask_var=cells.var["is_true"][::-1])
    result = at.tl.get_result(cells, KEY, group="0")
    assert list(result.feature_names) == list(cells.var_names[cells.var["is_true"]])
    scores = sc.get.rank_genes_groups_df(cells, "0").set_index("names")["scores"]
    by_name, in_order = (
        at.pl.volcano(result, effect).lines[0] for effect in (scores, result.statistic)
    )
    np.testing.assert_allclose(by_name.get_xydata(), in_order.get_xydata(), rtol=1e-6)
