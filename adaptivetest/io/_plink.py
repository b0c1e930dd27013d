"""PLINK 1 binary file sets."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._utils._checks import check_memory, import_extra
from .._utils._typing import Array
from .._utils._warnings import warn

if TYPE_CHECKING:
    from anndata import AnnData


_MAGIC = b"\x6c\x1b\x01"
_FAM = dict.fromkeys(["family", "id", "father", "mother", "sex", "phenotype"], str)
_BIM = {
    "chromosome": "category",
    "id": str,
    "centimorgans": float,
    "position": np.int64,
    "allele_1": "category",
    "allele_2": "category",
}


def read_plink(prefix: str | os.PathLike[str]) -> AnnData:
    """Read a PLINK 1 binary file set. This needs the ``genetics`` extra.

    Parameters
    ----------
    prefix : str or path
        The path of the ``.bed``, ``.bim`` and ``.fam`` files, with or without a suffix.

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

    Examples
    --------
    >>> import tempfile
    >>> import adaptivetest as at
    >>> from bed_reader import to_bed
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     to_bed(f"{folder}/study.bed", [[0, 2], [1, 1]], properties={"pheno": ["1", "2"]})
    ...     adata = at.io.read_plink(f"{folder}/study")
    >>> adata.X.tolist(), adata.obs["phenotype"].tolist()
    ([[0, 2], [1, 1]], [0, 1])
    """
    from anndata import AnnData

    import_extra("bed_reader", "genetics")
    stem = re.sub(r"\.(bed|bim|fam)$", "", os.fspath(prefix))
    bed, bim, fam = (Path(stem + suffix) for suffix in (".bed", ".bim", ".fam"))
    for path in bed, bim, fam:
        if not path.is_file():
            raise FileNotFoundError(f"{path} does not exist. A file set has .bed, .bim and .fam.")
    obs, var = _read_columns(fam, _FAM), _read_columns(bim, _BIM)
    _check_bed(bed, bim, fam, len(obs), len(var))
    check_memory(len(obs) * len(var), str(bed), "Split it by chromosome with PLINK.")

    obs["phenotype"] = _phenotypes(obs["phenotype"], fam)
    obs["sex"] = pd.Categorical(obs["sex"].map({"1": "male", "2": "female"}), ["male", "female"])
    obs.index = pd.Index(obs["id"] if obs["id"].is_unique else obs["family"] + "_" + obs["id"])
    var.index = pd.Index(var.pop("id"))
    obs.index.name = var.index.name = None
    return AnnData(_read_calls(bed, len(obs), len(var)), obs=obs, var=var)


def _read_calls(bed: Path, n_samples: int, n_variants: int) -> Array:
    # bed-reader's cost is mostly per variant when samples are few. So it is told that runs of
    # variants, each with its padding, are one variant of more samples.
    padded = -(-n_samples // 4) * 4
    run = max(size for size in range(1, 2**16 // padded + 2) if n_variants % size == 0)
    open_bed = import_extra("bed_reader", "genetics").open_bed
    with open_bed(bed, iid_count=padded * run, sid_count=n_variants // run) as reader:
        calls = reader.read(dtype="int8", order="F")
    return calls.reshape((padded, n_variants), order="F")[:n_samples]


def _read_columns(path: Path, columns: dict[str, Any]) -> pd.DataFrame:
    dtypes = dict(enumerate(columns.values()))
    try:
        table = pd.read_csv(path, sep=r"\s+", header=None, dtype=dtypes, na_filter=False, quoting=3)
        if table.shape[1] != len(columns) or (table.iloc[:, -1] == "").any():
            raise ValueError("a line has another number of fields.")
    except ValueError as error:
        raise ValueError(
            f"{path} must have the six columns {', '.join(columns)} on every line, but: {error}"
        ) from None
    table.columns = list(columns)
    return table


def _check_bed(bed: Path, bim: Path, fam: Path, n_samples: int, n_variants: int) -> None:
    with bed.open("rb") as file:
        if file.read(3) != _MAGIC:
            raise ValueError(
                f"{bed} is not a variant-major PLINK 1 file. Rewrite it with plink --make-bed."
            )
    width, size = -(-n_samples // 4), bed.stat().st_size
    if size != 3 + width * n_variants:
        raise ValueError(
            f"{bed} has {size:,} bytes, but the {n_samples:,} samples of {fam} and the "
            f"{n_variants:,} variants of {bim} need {3 + width * n_variants:,}. One of the files "
            "is truncated, or from another study."
        )
    # A byte holds four calls, so up to three lost samples show only as calls in the padding.
    last_bytes = np.memmap(bed, mode="r", offset=3)[width - 1 :: width][:10_000]
    if n_samples % 4 and np.any(last_bytes >> (2 * (n_samples % 4))):
        raise ValueError(f"{bed} has calls for more than the {n_samples:,} samples of {fam}.")


def _phenotypes(text: pd.Series, fam: Path) -> pd.Series:
    values = pd.to_numeric(text, errors="coerce").astype(float)
    values = values.mask(values == -9)
    if not values.dropna().isin([0, 1, 2]).all():
        return values
    if set(values.dropna()) == {0, 1}:
        warn(
            f"The phenotypes of {fam} are 0 and 1, which PLINK reads as missing and control. If "
            "they mean control and case, recode them with plink --1 --make-bed."
        )
    values = values.mask(values == 0) - 1
    return values if values.isna().any() else values.astype(np.int64)
