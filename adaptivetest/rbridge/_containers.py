"""Bioconductor's containers. They are features × samples: the class decides, never the shape."""

from typing import Any

import numpy as np
import pandas as pd

from .._utils._checks import listing
from .._utils._warnings import warn
from ._session import is_a, is_null, r
from ._values import dimnames, frame, matrix, to_r, vector


class Container:
    """An ExpressionSet, or a SummarizedExperiment of any kind."""

    def __init__(self, value: Any) -> None:
        self._value, self._is_eset = value, is_a(value, "ExpressionSet")
        listed = self._get("Biobase::assayDataElementNames", "SummarizedExperiment::assayNames")
        self.assay_names = [] if is_null(listed) else list(vector(listed))
        if not self._is_eset:  # An assay without a name goes by its number.
            n_assays = r("function(x) length(SummarizedExperiment::assays(x))")(value)[0]
            names = self.assay_names or [""] * n_assays
            self.assay_names = [name or str(number) for number, name in enumerate(names, 1)]
        if not self.assay_names:
            raise ValueError("The container has no assay.")
        self.default_assay = "exprs" if self._is_eset else self.assay_names[0]
        self.features, self.samples = dimnames(value)

    @staticmethod
    def holds(value: Any) -> bool:
        """Return whether an R object is such a container."""
        return is_a(value, "ExpressionSet") or is_a(value, "SummarizedExperiment")

    def _get(self, of_eset: str, of_experiment: str, *arguments: Any) -> Any:
        return r(of_eset if self._is_eset else of_experiment)(self._value, *arguments)

    def assay(self, name: str | int | None) -> Any:
        """Return an assay as samples × features: by default the first, or ``exprs``."""
        if isinstance(name, int) and 0 < name <= len(self.assay_names):
            name = self.assay_names[name - 1]
        name = self.default_assay if name is None else name
        if name not in self.assay_names:
            raise ValueError(f"There is no assay {name!r}. There are: {listing(self.assay_names)}.")
        which = to_r(name if self._is_eset else self.assay_names.index(name) + 1)
        unnamed = "function(x, i) SummarizedExperiment::assay(x, i, withDimnames = FALSE)"
        return matrix(self._get("Biobase::assayDataElement", unnamed, which)).T

    @property
    def sample_data(self) -> Any:
        """The R table with a row for each sample."""
        return self._get("Biobase::pData", "SummarizedExperiment::colData")

    @property
    def feature_data(self) -> Any:
        """The R table with a row for each feature."""
        return self._get("Biobase::fData", "SummarizedExperiment::rowData")


def plain_columns(table: Any, names: Any) -> pd.DataFrame:
    """Return those columns of an R table that are vectors, indexed by `names`."""
    simple = r("""function(table) {
        columns <- lapply(seq_len(dim(table)[2]), function(i) {
            x <- table[[i]]
            if (inherits(x, "Rle")) x <- S4Vectors::decode(x)
            if (inherits(x, c("Date", "POSIXt"))) x <- format(x)
            if (is.character(x) && all(is.na(x))) factor(x) else x
        })
        names(columns) <- names(table)
        list2DF(Filter(function(x) is.atomic(x) && is.null(dim(x)), columns), dim(table)[1])
    }""")
    result = frame(simple(table))
    if left_out := [
        name
        for name in vector(r("function(x) c(character(), names(x))")(table))
        if name not in result
    ]:
        warn(f"Left out the columns {listing(left_out)}, which are not plain vectors.")
    result.index = np.arange(len(result)).astype(str) if names is None else names
    return result
