"""PLINK 1 binary file sets."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._utils._checks import check_choice
from ._bed import check_bed, lazy_calls, read_calls
from ._sample_files import covariate, phenotypes, read_sample_file
from ._text import read_fields, read_text, without_comments

if TYPE_CHECKING:
    from anndata import AnnData


_CONVERTERS = {
    ".pgen": "plink2 --pfile {stem} --make-bed --out {stem}",
    ".vcf": "plink2 --vcf {path} --make-bed --out {stem}",
    ".vcf.gz": "plink2 --vcf {path} --make-bed --out {stem}",
    ".bcf": "plink2 --bcf {path} --make-bed --out {stem}",
    ".ped": "plink --file {stem} --make-bed --out {stem}",
}
_SUFFIX = r"\.(bed|bim|fam|pgen|pvar|psam|vcf|vcf\.gz|bcf|ped|map)$"
_FAM = dict.fromkeys(["family", "id", "father", "mother", "sex", "phenotype"], str)
_FAM_HEADER = re.compile(rb"\A\s*(FID\s+IID|(\S+[ \t]+){4}(SEX|GENDER))\s.*\n", re.IGNORECASE)
_PEDIGREE = ("sid", "pat", "mat", "sex")
"""Columns that PLINK 2 writes before the phenotypes."""
_BIM = {
    "chromosome": "category",
    "id": str,
    "centimorgans": "category",
    "position": np.int64,
    "allele_1": "category",
    "allele_2": "category",
}


def read_plink(
    prefix: str | os.PathLike[str],
    *,
    pheno: str | os.PathLike[str] | None = None,
    covar: str | os.PathLike[str] | None = None,
    lazy: bool = False,
) -> AnnData:
    r"""Read a PLINK 1 binary file set.

    Parameters
    ----------
    prefix : str or path
        The path of the ``.bed``, ``.bim`` and ``.fam`` files, with or without a suffix.
    pheno, covar : str or path, default=None
        Files of phenotypes and of covariates. A line has the family and sample IDs, and then
        values, with spaces, tabs or commas between. A header begins with ``FID IID``, or with
        ``IID`` if there are no families. The lines may have any order; absent people get NaN.
    lazy : bool, default=False
        Leave the calls on disk, as a Dask array that allocators stream. This needs the ``dask``
        extra.

    Returns
    -------
    AnnData
        Samples × variants. ``X`` counts the copies of ``var["allele_1"]`` in one byte a call,
        with -127 for a missing call, which every estimator here understands. ``var`` has the
        columns of the ``.bim`` file, and ``obs`` those of the ``.fam`` file.

        ``obs["phenotype"]`` is 0 for controls (1 in the file), 1 for cases (2), and NaN where it
        is missing (0, -9 or not a number). If the file has any other number, the phenotype is
        quantitative and is kept as it is, with NaN for -9. Drop the samples without one before
        a test: ``adata[adata.obs["phenotype"].notna()]``.

        The columns of `pheno` and `covar` join ``obs`` by their names, or without a header as
        ``PHENO1``, ``COV1`` and so on. The first of `pheno`, but for sex and parents, also
        replaces ``obs["phenotype"]``. Those of `covar` are listed in ``uns["covariates"]``.

    Examples
    --------
    >>> import tempfile
    >>> import adaptivetest as at
    >>> from pathlib import Path
    >>> files = {
    ...     "bed": bytes([108, 27, 1, 0b1011, 0b1000]),
    ...     "bim": b"1 rs1 0 100 A G\n1 rs2 0 200 C T",
    ...     "fam": b"a a 0 0 1 1\nb b 0 0 2 2",
    ... }
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sizes = [Path(folder, f"study.{key}").write_bytes(files[key]) for key in files]
    ...     adata = at.io.read_plink(f"{folder}/study")
    >>> adata.X.tolist(), adata.obs["phenotype"].tolist()
    ([[0, 2], [1, 1]], [0, 1])
    """
    from anndata import AnnData

    check_choice("lazy", lazy, (True, False))
    bed, bim, fam = _file_set(prefix)
    obs, uns = _samples(fam, keeps_phenotype=pheno is None), {}
    if pheno is not None:
        names = _add_columns(obs, Path(pheno).expanduser(), "PHENO", phenotypes)
        traits = [name for name in names if name.removeprefix("PHENO_").lower() not in _PEDIGREE]
        obs["phenotype"] = obs[(traits or names)[0]]
    if covar is not None:
        uns["covariates"] = _add_columns(obs, Path(covar).expanduser(), "COV", covariate)

    with ThreadPoolExecutor(1) as pool:  # The names take longer to read than the calls.
        calls = pool.submit(lazy_calls if lazy else read_calls, bed, len(obs))
        var = _variants(bim)
    check_bed(bed, bim, fam, len(obs), len(var))
    return AnnData(calls.result(), obs=obs, var=var, uns=uns)


def _file_set(prefix: str | os.PathLike[str]) -> tuple[Path, Path, Path]:
    given = os.path.expanduser(prefix)
    stem = given if Path(given + ".bed").is_file() else re.sub(_SUFFIX, "", given)
    bed, bim, fam = (Path(stem + suffix) for suffix in (".bed", ".bim", ".fam"))
    for suffix, command in _CONVERTERS.items():
        if Path(stem + suffix).is_file() and not bed.is_file():
            command = command.format(stem=shlex.quote(stem), path=shlex.quote(stem + suffix))
            raise ValueError(
                f"read_plink reads .bed files, not {suffix}. Convert it with: {command}"
            )
    for path in bed, bim, fam:
        if not path.is_file():
            raise FileNotFoundError(f"{path} does not exist. A file set has .bed, .bim and .fam.")
    return bed, bim, fam


def _samples(fam: Path, keeps_phenotype: bool) -> pd.DataFrame:
    text = _FAM_HEADER.sub(b"", without_comments(read_text(fam)))
    obs = read_fields(text, fam, _FAM)
    if keeps_phenotype:
        obs["phenotype"] = phenotypes(obs["phenotype"], f"The phenotype in {fam}")
    obs["sex"] = pd.Categorical(obs["sex"].map({"1": "male", "2": "female"}), ["male", "female"])
    names = obs["id"] if obs["id"].is_unique else obs["family"] + "_" + obs["id"]
    return obs.set_axis(pd.Index(names).rename(None))


def _variants(bim: Path) -> pd.DataFrame:
    text = without_comments(read_text(bim))
    first_line = re.match(rb"\s*(.*)", text)
    has_centimorgans = first_line is None or len(first_line[1].split()) != len(_BIM) - 1
    columns = {
        name: kind for name, kind in _BIM.items() if has_centimorgans or name != "centimorgans"
    }
    var = read_fields(text, bim, columns)
    if has_centimorgans:
        distances = var["centimorgans"].cat
        numbers = pd.to_numeric(distances.categories, errors="coerce").to_numpy(dtype=float)
        var["centimorgans"] = numbers[distances.codes]
    else:
        var.insert(2, "centimorgans", 0.0)
    var.index = pd.Index(var.pop("id")).rename(None)
    return var


def _add_columns(
    obs: pd.DataFrame, path: Path, stem: str, convert: Callable[[pd.Series, str], pd.Series]
) -> list[str]:
    """Add a file's columns to obs, and return their names. A name that is taken gets a prefix."""
    names = []
    for name, text in read_sample_file(path, obs, stem).items():
        is_free = name not in obs or (name, stem) == ("phenotype", "PHENO")
        names.append(name if is_free else f"{stem}_{name}")
        obs[names[-1]] = convert(text, f"Column {name!r} of {path}")
    return names
