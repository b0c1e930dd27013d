"""Bioconductor's containers. They are features × samples: the class decides, never the shape."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing
from ._session import is_a, is_null, r
from ._values import dimnames, frame, matrix, to_r, vector


class Container:
    """An ExpressionSet, or a SummarizedExperiment of any kind."""

    def __init__(self, value: Any) -> None:
        self._value, self._is_eset = value, is_a(value, "ExpressionSet")
        listed = self._get("Biobase::assayDataElementNames", "SummarizedExperiment::assayNames")
        self.assay_names = [] if is_null(listed) else list(vector(listed))
        self.default_assay = "exprs" if self._is_eset else next(iter(self.assay_names), 1)
        self.features, self.samples = dimnames(value)

    @staticmethod
    def holds(value: Any) -> bool:
        """Return whether an R object is such a container."""
        return is_a(value, "ExpressionSet") or is_a(value, "SummarizedExperiment")

    def _get(self, of_eset: str, of_experiment: str, *arguments: Any) -> Any:
        return r(of_eset if self._is_eset else of_experiment)(self._value, *arguments)

    def assay(self, name: str | None) -> Any:
        """Return an assay as samples × features: by default the first, or ``exprs``."""
        if name is not None and name not in self.assay_names:
            raise ValueError(f"There is no assay {name!r}. There are: {listing(self.assay_names)}.")
        which = to_r(name or self.default_assay)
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
        columns <- lapply(seq_len(dim(table)[2]), function(i) table[[i]])
        names(columns) <- names(table)
        list2DF(Filter(function(x) is.atomic(x) && is.null(dim(x)), columns), dim(table)[1])
    }""")
    result = frame(simple(table))
    result.index = np.arange(len(result)).astype(str) if names is None else names
    return result
