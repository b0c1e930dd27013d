"""The arguments and the preset of scanpy 1.13. `.ci/packaging` runs these with that release."""

import inspect

import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import adaptivetest as at

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
KEY = "rank_genes_groups"
HAS_ACCESSORS = "use" in inspect.signature(sc.tl.rank_genes_groups).parameters


@pytest.fixture
def cells():
    adata = at.datasets.make_cells(200, 20, density=0.4, random_state=0)
    adata.layers["logs"], adata.X = adata.X, adata.X[::-1]
    adata.var["chosen"] = np.arange(20) < 12
    return adata


def assert_as_with_the_older_arguments(cells, groupby, **arguments):
    older = at.tl.rank_genes_groups(cells, "cluster", layer="logs", mask_var="chosen", copy=True)
    found = at.tl.rank_genes_groups(cells, groupby, out=True, **arguments)
    assert KEY not in cells.uns
    assert found["params"] == older.uns[KEY]["params"]
    pd.testing.assert_frame_equal(found["table"], older.uns[KEY]["table"])


def test_mask_use_and_out_take_names_and_values(cells):
    assert_as_with_the_older_arguments(cells, "cluster", mask="chosen", use="logs")
    assert_as_with_the_older_arguments(cells, "cluster", mask=np.arange(20) < 12, use="layers.logs")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mask": "chosen", "mask_var": "chosen"}, "only one"),
        ({"use": "logs", "layer": "logs"}, "only one"),
        ({"use": "counts"}, "layer 'counts' does not exist"),
        ({"out": True, "copy": True}, "cannot take effect"),
        ({"out": "key"}, "True, False"),
    ],
)
def test_arguments_that_conflict_are_refused(cells, arguments, message):
    with pytest.raises(ValueError, match=message):
        at.tl.rank_genes_groups(cells, "cluster", **arguments)


# Python 3.11 has no such release, and in CI a skipped test is a failure.
if HAS_ACCESSORS:
    from anndata.acc import A

    def test_accessors_and_their_text_name_the_same(cells):
        arguments = {"mask": A.var["chosen"], "use": A.layers["logs"]}
        assert_as_with_the_older_arguments(cells, A.obs["cluster"], **arguments)
        assert_as_with_the_older_arguments(
            cells, "obs.cluster", mask="var.chosen", use="layers.logs"
        )
        at.tl.rank_genes_groups(cells, "cluster", use=A.X, strata=[A.obs["donor"]])
        assert cells.uns[KEY]["params"]["layer"] is None
        assert cells.uns[KEY]["params"]["strata"] == ["donor"]

    def test_an_accessor_of_the_wrong_kind_is_refused(cells):
        with pytest.raises(TypeError, match="column of obs"):
            at.tl.rank_genes_groups(cells, A.var["chosen"])
        with pytest.raises(TypeError, match="use must be"):
            at.tl.rank_genes_groups(cells, "cluster", use=A.obsm["X_pca"])

    @pytest.mark.parametrize("options", [{}, {"mean_in_log_space": True, "tie_correct": False}])
    def test_the_preset_for_version_2_sets_the_defaults(cells, options):
        ours, theirs = cells.copy(), cells.copy()
        with sc.settings.override(preset=sc.Preset.ScanpyV2Preview):
            sc.tl.rank_genes_groups(theirs, "obs.cluster", method="wilcoxon", **options)
            at.tl.rank_genes_groups(ours, "obs.cluster", method="wilcoxon", **options)
            tables = [sc.get.rank_genes_groups_df(each, "0") for each in (ours, theirs)]
        found, expected = (each.set_index("names").sort_index() for each in tables)
        columns = ["scores", "logfoldchanges"]
        np.testing.assert_allclose(found[columns], expected[columns], atol=1e-4)
