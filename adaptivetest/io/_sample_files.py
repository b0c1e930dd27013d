"""Phenotypes and covariates, matched to the samples by their IDs."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd

from .._utils._checks import counted, listing
from .._utils._warnings import warn
from ._text import MISSING_CODE, as_numbers, is_blank, parsed, read_text

_FAMILY_HEADERS, _ID_HEADERS = ("fid", "family"), ("iid", "id")
_HEADER = re.compile(r"\W*(fid|family)\W+(iid|id)\b", re.IGNORECASE)
_MOST_TITLE_LINES = 3
_MOST_NUMBERED_LEVELS = 10


def phenotypes(text: pd.Series, what: str) -> pd.Series:
    """Return 0 for controls and 1 for cases, or a quantitative trait as it is."""
    values = as_numbers(text, what)
    if not values.dropna().isin([0, 1, 2]).all():
        return values
    if set(values.dropna()) == {0, 1}:
        warn(
            f"{what} is 0 and 1, which PLINK reads as missing and control. If they mean control "
            "and case, recode them with plink --1 --make-bed."
        )
    values = values.mask(values == 0) - 1
    return values if values.isna().any() else values.astype(np.int64)


def covariate(text: pd.Series, what: str) -> pd.Series:
    """Return numbers, or categories if most of the column is words."""
    given = text[~is_blank(text) & (text != str(MISSING_CODE))]
    if not parsed(given, what).isna().mean() > 0.5:
        return as_numbers(text, what)
    numbered = given[given.str.match(r"\W?\d")].unique()
    if numbered.size > _MOST_NUMBERED_LEVELS:
        warn(
            f"{what} is taken as {given.nunique()} categories, such as {listing(numbered[:2])}. "
            "If they are measurements, write them as plain numbers."
        )
    return given.reindex(text.index).astype("category")


def read_sample_file(path: Path, samples: pd.DataFrame, stem: str) -> pd.DataFrame:
    """Return a file's columns as text, with a row for each sample. An absent one has blanks."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist.")
    rows = _rows(path)
    keys, names, rows = _header(rows, samples, stem)
    if not names:
        raise ValueError(f"{path} has no column of values after the family and sample IDs.")
    for row in rows:
        if len(row) != len(keys) + len(names):
            raise ValueError(
                f"The line of {' '.join(row[: len(keys)])!r} in {path} has {len(row)} fields, and "
                f"the first line {len(keys) + len(names)}. Write NA for a missing value."
            )

    table = pd.DataFrame(rows, columns=range(len(keys) + len(names)), dtype=object)
    own = pd.MultiIndex.from_frame(table.iloc[:, : len(keys)])
    wanted = pd.MultiIndex.from_frame(samples[keys].astype(object))
    is_wanted = own.isin(wanted)
    table, own = table[is_wanted].reset_index(drop=True), own[is_wanted]
    for index, source in (own, path), (wanted, "the .fam file"):
        if not index.is_unique:
            repeated = index[index.duplicated()].map(" ".join)
            raise ValueError(f"Sample {listing(repeated)} is in {source} more than once.")
    places = own.get_indexer(wanted)
    if np.all(places < 0):
        raise ValueError(
            f"{path} has none of the samples, whose {' and '.join(keys)} are like "
            f"{' '.join(wanted[0])!r}. Its lines must begin with those."
        )
    if np.any(places < 0):
        absent = samples["id"][places < 0]
        warn(f"{path} lacks {counted(absent.size, 'sample')}, who get NaN: {listing(absent)}.")
    values = table.iloc[:, len(keys) :].reindex(places, fill_value="")
    return values.set_axis(names, axis=1).set_axis(samples.index)


def _rows(path: Path) -> list[list[str]]:
    """Split the lines at the first line's separator. Tabs and commas allow empty fields."""
    lines = [line for line in read_text(path).decode().split("\n") if line.strip(" \t,;")]
    lines = [line for line in lines if not line.startswith(("##", "# ", "sep="))]
    if not lines:
        raise ValueError(f"{path} is empty.")
    has_header = [bool(_HEADER.match(line)) for line in lines[: _MOST_TITLE_LINES + 1]]
    lines = lines[has_header.index(True) :] if any(has_header) else lines
    separator = next((each for each in "\t;," if each in lines[0]), " ")
    if separator == "," and len(lines[0].partition(",")[0].split()) > 2:
        separator = " "  # After two IDs, that comma is in a number.
    rows = [[field.strip() for field in row] for row in csv.reader(lines, delimiter=separator)]
    is_spaced = separator == " " or (separator == "\t" and len(set(map(len, rows))) > 1)
    if is_spaced or (separator == "\t" and " " in rows[0][0]):
        return [[field.strip('"') for field in line.split()] for line in lines]
    while all(row and not row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    return rows


def _header(
    rows: list[list[str]], samples: pd.DataFrame, stem: str
) -> tuple[list[str], list[str], list[list[str]]]:
    """Return the columns that identify a sample, the names of the others, and the rows of data."""
    first = [field.lstrip("#").lower() for field in rows[0]]
    if first[0] in _ID_HEADERS and not (len(first) > 1 and first[1] in _ID_HEADERS):
        return ["id"], rows[0][1:], rows[1:]
    is_known = len(first) > 1 and samples["id"].eq(rows[0][1]).any()
    is_header = first[0] in _FAMILY_HEADERS or (len(first) > 1 and first[1] in _ID_HEADERS)
    if is_header and not is_known:
        return ["family", "id"], rows[0][2:], rows[1:]
    return ["family", "id"], [f"{stem}{number}" for number in range(1, len(first) - 1)], rows
