"""PLINK's text files, as people edit them."""

import codecs
import csv
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._utils._checks import counted, listing
from .._utils._warnings import warn

_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_THOUSANDS = r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"
MISSING_CODE = -9
_MISSING_WORDS = ("", "na", "nan", "n/a", "#n/a", ".", "none", "null")


def read_text(path: Path) -> bytes:
    """Return a file as UTF-8 with Unix line ends. It may be UTF-16 or Latin-1, or have a BOM."""
    raw = path.read_bytes()
    if not raw.isascii():
        try:
            raw = raw.decode(_ENCODINGS.get(raw[:2], "utf-8-sig")).encode()
        except UnicodeDecodeError:
            raw = raw.decode("latin-1").encode()
    return raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in raw else raw


def without_comments(text: bytes) -> bytes:
    """Return the text without the lines that begin with #."""
    return re.sub(rb"(?m)^[ \t]*#.*\n?", b"", text) if b"#" in text else text


def read_fields(text: bytes, path: Path, columns: dict[str, Any]) -> pd.DataFrame:
    """Return the first fields of each line, which white space separates."""
    options: dict[str, Any] = {"names": list(columns), "usecols": range(len(columns))}
    options |= {"dtype": columns, "na_filter": False, "quoting": csv.QUOTE_NONE}
    try:
        table = pd.read_csv(io.BytesIO(text), sep=r"\s+", header=None, **options)
        if table.empty or (table.iloc[:, -1] == "").any():
            raise ValueError("a line has fewer fields.")
    except ValueError as error:
        raise ValueError(
            f"{path} must have the columns {', '.join(columns)} on every line, but: {error}"
        ) from None
    return table


def parsed(text: pd.Series, what: str) -> pd.Series:
    """Return numbers as spreadsheets of any country write them, and NaN for other text."""
    text = text.str.replace("\N{MINUS SIGN}", "-")
    with_commas = text[text.str.fullmatch(r"-?[\d.,]*,[\d.,]*")]
    if with_commas.size and with_commas.str.fullmatch(_THOUSANDS).all():
        raise ValueError(
            f"{what} has {listing(with_commas.iloc[:1])}, whose comma may mark thousands or "
            "decimals. Write the numbers without commas."
        )
    text = text.str.replace(r"^(-?\d+),(\d+)$", r"\1.\2", regex=True)
    return pd.to_numeric(text, errors="coerce").astype(float)


def as_numbers(text: pd.Series, what: str) -> pd.Series:
    """Return numbers with NaN for PLINK's missing code and for words, and warn of either."""
    numbers = parsed(text, what)
    words = text[numbers.isna() & ~is_blank(text)]
    if words.size:
        shown = listing(words.unique())
        warn(f"{what} has {counted(words.size, 'word')}, taken as missing: {shown}.")
    if n_coded := int(np.sum(numbers == MISSING_CODE)):
        warn(
            f"{what} is {MISSING_CODE} for {counted(n_coded, 'sample')}, which is taken as missing."
        )
    return numbers.mask(numbers == MISSING_CODE)


def is_blank(text: pd.Series) -> pd.Series:
    """Return where a field says that it has no value."""
    return text.str.lower().isin(_MISSING_WORDS)
