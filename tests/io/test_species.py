"""Which number is X depends on the species."""

import shutil

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import adaptivetest as at
from benchmarks.gwas_data import plink
from benchmarks.measure import quietly
from tests.helpers import fitted, warnings_from

MALE = np.arange(400) < 150
CASE = np.r_[np.arange(150) < 110, np.arange(250) < 80]
PER_CHROMOSOME = 3


def write(folder, codes, x=None, knows_sex=True):
    """Write null SNPs, with one allele for the males on chromosome `x`."""
    chromosomes = np.repeat(list(map(str, codes)), PER_CHROMOSOME)
    one, other = np.random.default_rng(0).binomial(1, 0.3, (2, 400, chromosomes.size))
    calls = one + np.where(np.outer(MALE, chromosomes == str(x)), one, other)
    about = {"chromosome": chromosomes, "sex": (2 - MALE) * knows_sex, "pheno": 1 + CASE}
    to_bed(folder / "s.bed", calls.astype(float), properties=about)
    return folder / "s"


def statistics(adata, statistic="trend"):
    return fitted(adata, "phenotype", statistic=statistic, n_resamples=1).statistic


def assert_x_is(adata, x):
    """Check that males are left out on that chromosome, and nowhere else."""
    everyone = fitted(adata.X, CASE, statistic="trend", n_resamples=1).statistic
    females = fitted(adata.X[~MALE], CASE[~MALE], statistic="trend", n_resamples=1).statistic
    expected = np.where(adata.var["chromosome"] == str(x), females, everyone)
    np.testing.assert_allclose(statistics(adata), expected)


@pytest.mark.parametrize(("flag", "n"), [("--cow", 29), ("--sheep", 26), ("--mouse", 19)])
def test_statistics_equal_plink(tmp_path, flag, n):
    if not shutil.which("plink1.9"):
        pytest.skip("needs PLINK 1.9: apt-get install plink1.9")
    stem = write(tmp_path, range(1, n + 2), x=n + 1)
    plink("--bfile", stem, flag, "--model", "--cell", 0, "--out", stem)
    model = pd.read_csv(f"{stem}.model", sep=r"\s+")
    adata = at.io.read_plink(stem, n_autosomes=n)
    for name in "trend", "allelic":
        expected = model.loc[model["TEST"] == name.upper(), "CHISQ"]
        np.testing.assert_allclose(statistics(adata, name), expected, rtol=6e-4, atol=1e-9)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("codes", "x"),
    [
        (range(1, 24), 23),
        ([1, 23, 99], 23),
        (["01", "22", "0X"], "0X"),
        (["chr1", "chr23"], "chr23"),
        (["1", "x", "XY", "PAR1", "scaffold_23"], "x"),
        ([*range(1, 30), "X"], "X"),
        ([*range(1, 27), "X"], "X"),
    ],
)
def test_codes_that_are_plain_need_no_option(tmp_path, codes, x):
    assert_x_is(at.io.read_plink(write(tmp_path, codes, x)), x)


@pytest.mark.parametrize(
    ("codes", "x", "n"),
    [
        (range(1, 31), 30, 29),
        (range(1, 28), 27, 26),
        ([1, 23, 39, 41], 39, 38),
        ([23, 29], None, 29),
    ],
)
def test_other_species_are_told_by_their_codes_and_males(tmp_path, codes, x, n):
    with pytest.warns(UserWarning, match="n_autosomes"):
        adata = at.io.read_plink(write(tmp_path, codes, x))
    adata.write_h5ad(tmp_path / "s.h5ad")
    assert adata.uns["n_autosomes"] == n
    assert_x_is(ad.read_h5ad(tmp_path / "s.h5ad"), x)


@pytest.mark.parametrize(
    ("codes", "x", "knows_sex", "message"),
    [
        (range(1, 21), 20, True, "seldom heterozygous on chromosome 20"),
        (range(1, 27), None, True, "as often heterozygous"),
        (range(1, 24), None, True, "males are as often heterozygous"),
        ([24], None, False, "taken as Y"),
        ([26, "X"], "X", False, "taken as MT"),
        (range(1, 31), 30, False, "cannot be human"),
        ([1, 23, "X"], 23, False, "cannot be human"),
    ],
)
def test_a_doubt_names_the_option(tmp_path, codes, x, knows_sex, message):
    with pytest.warns(UserWarning, match=f"{message}.*n_autosomes"):
        at.io.read_plink(write(tmp_path, codes, x, knows_sex))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("code", ["24", "26"])
def test_haploid_calls_raise_no_doubt(tmp_path, code):
    calls = np.random.default_rng(0).choice(3, (400, 20), p=[0.68, 0.02, 0.3]).astype(float)
    to_bed(tmp_path / "s.bed", calls, properties={"chromosome": [code] * 20, "pheno": 1 + CASE})
    assert at.io.read_plink(tmp_path / "s").uns["n_autosomes"] == 22


def test_a_subset_keeps_its_species(tmp_path):
    adata = at.io.read_plink(write(tmp_path, range(1, 31), 30), n_autosomes=29)
    assert_x_is(adata[:, adata.var["chromosome"].isin(["23", "24", "26"])], None)


def test_an_anndata_from_elsewhere_is_not_taken_for_human(tmp_path):
    adata = quietly(at.io.read_plink, write(tmp_path, range(1, 30)))
    del adata.uns["n_autosomes"]
    assert_x_is(adata, None)
    assert "n_autosomes" in warnings_from(adata, "phenotype", statistic="trend")


def test_too_few_autosomes_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="MT at 26, but there is chromosome 27, 28"):
        at.io.read_plink(write(tmp_path, range(1, 29)), n_autosomes=22)
