"""Programs and stored results of earlier releases keep working. Only add to what is in stored/."""

import dataclasses
import inspect
from pathlib import Path

import anndata as ad
import numpy as np
import pytest

import adaptivetest as at
from adaptivetest import rbridge

STORED = Path(__file__).parent / "stored"


def described(name, item):
    if inspect.ismodule(item):
        for member in item.__all__:
            yield from described(f"{name}.{member}", getattr(item, member))
    elif not inspect.isclass(item):
        parameters = inspect.signature(item).parameters.values()
        yield f"{name}{inspect.Signature([p.replace(annotation=p.empty) for p in parameters])}"
    elif dataclasses.is_dataclass(item):
        for field in dataclasses.fields(item):
            default = "" if field.default is dataclasses.MISSING else f" = {field.default!r}"
            yield f"{name}: {field.name}{default}"
    if inspect.isclass(item):
        yield name
        for member, value in inspect.getmembers(item, inspect.isfunction):
            is_constructor = member == "__init__" and not dataclasses.is_dataclass(item)
            if value.__module__.startswith("adaptivetest") and (is_constructor or member[0] != "_"):
                yield from described(f"{name}.{member}", value)


def public_api():
    return sorted([*described("at", at), *described("at.rbridge", rbridge)])


def test_public_names_and_signatures_are_pinned():
    assert public_api() == (STORED / "public_api.txt").read_text().splitlines()


@pytest.mark.parametrize(("key", "group"), [("adaptivetest", None), ("rank_genes_groups", "NK/T")])
def test_an_h5ad_of_format_1_opens_whole(key, group):
    result = at.tl.get_result(ad.read_h5ad(STORED / "format_1.h5ad"), key, group=group)
    assert (result.method, result.seed, result.alpha) == ("BayesianAllocator", 7, 0.1)
    assert result.extra["statistic"] == "t"
    assert list(result.extra["history"]["total_resamples"]) == [140]
    assert list(result.feature_names) == ["up", "flat", "noise"]
    assert result.to_frame().shape == (3, 13)
    np.testing.assert_array_equal(result.pvalues, [2 / 70, np.nan, 62 / 70])
    assert list(result.rejected) == [True, False, False]
