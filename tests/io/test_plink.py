import sys

import anndata as ad
import numpy as np
import pytest

import adaptivetest as at


@pytest.fixture
def study(tmp_path):
    """Six samples and two variants, written byte by byte."""
    stem = tmp_path / "my.study"
    (tmp_path / "my.study.bed").write_bytes(
        bytes([0x6C, 0x1B, 1, 0b11_10_01_00, 0b10_11, 0xFF, 0b00_00])
    )
    (tmp_path / "my.study.bim").write_text("1\trs1\t0\t100\tA\tG\nX NA 0.5 200 T C\n")
    write_fam(stem, [1, 2, 1, 2, 1, 2])
    return stem


def write_fam(stem, phenotypes):
    lines = [f"f{i // 2} 00{i % 2} 0 0 {i % 3} {value}\n" for i, value in enumerate(phenotypes)]
    stem.with_name("my.study.fam").write_text("".join(lines))


def test_calls_and_annotations_are_read(study, tmp_path):
    at.io.read_plink(f"{study}.bed").write_h5ad(tmp_path / "copy.h5ad")
    for adata in at.io.read_plink(study), ad.read_h5ad(tmp_path / "copy.h5ad"):
        assert adata.X.dtype == np.int8
        assert adata.X.T.tolist() == [[2, -127, 1, 0, 0, 1], [0, 0, 0, 0, 2, 2]]
        assert list(adata.var_names) == ["rs1", "NA"]
        assert adata.var.loc["NA"].tolist() == ["X", 0.5, 200, "T", "C"]
        assert adata.obs_names[1] == "f0_001"
        assert adata.obs["phenotype"].tolist() == [0, 1, 0, 1, 0, 1]


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ([1, 2, 0, -9, "NA", 2], [0, 1, np.nan, np.nan, np.nan, 1]),
        ([1, 2, 0, -9, 3.5, 2], [1, 2, 0, np.nan, 3.5, 2]),
    ],
)
def test_phenotypes_follow_plink(study, written, read):
    write_fam(study, written)
    np.testing.assert_array_equal(at.io.read_plink(study).obs["phenotype"], read)


def test_phenotypes_of_zero_and_one_get_a_warning(study):
    write_fam(study, [0, 1] * 3)
    with pytest.warns(UserWarning, match="missing and control"):
        at.io.read_plink(study)


@pytest.mark.parametrize(
    ("suffix", "change"),
    [
        ("bed", lambda content: content[:-1]),
        ("bed", lambda content: b"text" + content[4:]),
        ("bim", lambda content: content[: content.index(b"X")]),
        ("bim", lambda content: content[:-3]),
        ("bim", lambda content: content.replace(b"200", b"far")),
        ("fam", lambda content: content[: content.rindex(b"f2")]),
        ("fam", lambda content: content[:-3]),
        ("fam", lambda content: b""),
    ],
)
def test_a_damaged_file_is_named(study, suffix, change):
    path = study.with_name(f"my.study.{suffix}")
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(ValueError, match=rf"my\.study\.{suffix}"):
        at.io.read_plink(study)


def test_a_missing_file_and_a_missing_extra_are_named(study, monkeypatch):
    with pytest.raises(FileNotFoundError, match=r"other\.bed"):
        at.io.read_plink(study.with_name("other"))
    monkeypatch.setitem(sys.modules, "bed_reader", None)
    with pytest.raises(ImportError, match="'genetics' extra"):
        at.io.read_plink(study)


def test_a_pipeline_gets_missing_calls_as_nan(study):
    adata = at.io.read_plink(study)
    selector = at.BayesianAllocator(statistic="trend", alpha=0.5, min_features=2)
    assert np.isnan(selector.fit_transform(adata, "phenotype")[1, 0])
