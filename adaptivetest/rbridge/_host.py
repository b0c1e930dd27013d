"""The one R function through which the R package calls Python."""

import atexit
import dataclasses
import functools
import inspect
import signal
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._precompile import precompile
from .._utils._interrupts import interrupt_handler
from .._utils._version import __version__
from .._utils._warnings import collected
from ..allocators._warm_start import as_plain, from_plain
from ..diagnostics._depth import has_counts, warn_of_depth, warn_of_low_counts
from ..inputs._design import Given
from ..inputs._matrix import default_names
from ..inputs.formulas._limits import check_text
from ..inputs.formulas._terms import Step, expand
from ..pp._log_counts import normalised
from ..result._storage import FORMAT_VERSION
from ..result._targets import rest_of
from . import _arguments
from ._callbacks import RError
from ._session import is_a, is_null, r, rinterface
from ._values import items, result_table, to_r, vector
from ._wording import in_r, summary_in_r


def _stored(estimator: Any) -> dict[str, Any]:
    """Return a fit as plain values, which R can save and read without Python."""
    result = estimator.result_
    if "limit" in result.extra:
        result.extra["limit"] = in_r(result.extra["limit"])
    rest = rest_of(result)
    del rest["columns"], rest["n_features"]
    stored = {
        "format_version": FORMAT_VERSION,
        "table": result_table(result),
        **rest,
        "total_resamples": float(result.total_resamples),
        "classes": getattr(estimator, "classes_", None),
        "support": estimator.get_support(),
        "text": summary_in_r(str(result)),
    }
    if hasattr(estimator, "warm_start"):
        stored["state"] = as_plain(estimator._tally)
    return stored


def _resume(estimator: Any, value: Any) -> None:
    """Give the estimator what an earlier fit left in the R object, for a warm start."""
    earlier = items(value).get("result")
    if earlier is None or not getattr(estimator, "warm_start", False):
        return
    state = {name: np.array(vector(each)) for name, each in items(items(earlier)["state"]).items()}
    estimator._tally = from_plain(state)


def _fit(model: Any, x: Any, assay: Any, data: Any, **arguments: Any) -> dict[str, Any]:
    layer = items(items(model)["params"])["layer"]
    assay = _arguments.option(layer if is_null(assay) else assay)
    table, design, assay = _arguments.data(x, assay, arguments, data)
    y = design.pop("y")
    estimator = _arguments.estimator(model, _arguments.tested_labels(y, model))
    _resume(estimator, model)
    result = estimator.fit(table, y, **design).result_
    if assay:
        result.extra["assay"] = assay
    if has_counts(table.matrix):
        result.extra["is_of_counts"] = True
    if y is not None:
        is_normalised = is_a(x, "DGEList") and assay != "counts"
        if is_normalised:
            table = _arguments.data(x, "counts", {}).table
        with collected():  # The fit has given these.
            tested = estimator._read_study(table, y, Given(**design))
        if is_normalised:
            warn_of_low_counts(*tested)
        else:
            warn_of_depth(*tested, f"The assay {assay!r}" if assay else "X")
    return _stored(estimator)


def _check_formula(text: Any) -> None:
    check_text(vector(text)[0])


def _terms(symbols: Any, texts: Any) -> dict[str, Any]:
    """Return the variables of each term of a formula, from its right side in postfix order."""
    terms = expand(map(Step, vector(symbols), vector(texts)), multiplies_intercept=False)
    return {str(place): np.array(term, dtype=object) for place, term in enumerate(terms)}


def _log_counts(counts: Any, **options: Any) -> dict[str, Any]:
    table = _arguments.data(counts, None, {}).table
    logs = normalised(table, **{name: _arguments.option(each) for name, each in options.items()})
    return logs._asdict()


def _fit_sampler(model: Any, sampler: Any) -> dict[str, Any]:
    estimator: Any = _arguments.estimator(model)
    if not hasattr(estimator, "fit_sampler"):
        raise TypeError(f"{type(estimator).__name__} takes no sampler. Use an allocator.")
    _resume(estimator, model)
    result = estimator.fit_sampler(_arguments.sampler(sampler)).result_
    names = default_names(result.tested.size + 1)[1:]  # R counts from 1.
    estimator.result_ = dataclasses.replace(result, feature_names=names)
    return _stored(estimator)


def _about() -> dict[str, Any]:
    """Return the versions, and every estimator's defaults."""
    signatures = {
        name: {field.name: field.default for field in dataclasses.fields(each)}
        for name, each in _arguments.ESTIMATORS.items()
    }
    fit = list(inspect.signature(_arguments.BaseTest.fit).parameters)
    return {
        "python": sys.executable,
        "version": __version__,
        "format_version": FORMAT_VERSION,
        "signatures": signatures,
        "fit": fit[2:],
    }


_ACTIONS: dict[str, Callable[..., Any]] = {
    "fit": _fit,
    "fit_sampler": _fit_sampler,
    "check_formula": _check_formula,
    "terms": _terms,
    "log_counts": _log_counts,
    "about": _about,
    "precompile": precompile,
}


def _dispatch(action: Any, arguments: Any) -> Any:
    """Run an action. rpy2 would turn an exception into NULL, so all outcomes are values."""
    answer: dict[str, Any] = {}
    # NumPy would print its warnings, past R's handlers.
    with collected() as caught, np.errstate(all="ignore"):
        try:
            with interrupt_handler(signal.default_int_handler):
                answer["value"] = to_r(_ACTIONS[action[0]](**items(arguments)))
        except RError as error:
            answer["condition"] = error.condition
        except BaseException as error:
            answer["error"] = {"kind": type(error).__name__, "message": in_r(str(error))}
    notes = {in_r(each.message): each.category.__name__ for each in caught}
    answer["warnings"] = {"kind": list(notes.values()), "message": list(notes)}
    return to_r(answer)


@functools.cache
def _dispatcher() -> Any:
    """Return the R function. It must stay alive here, as R holds only a pointer to it."""
    with interrupt_handler():
        dispatcher = rinterface().rternalize(_dispatch)
    atexit.register(_dispatcher.cache_clear)  # While rpy2 can still release it.
    return dispatcher


def connect() -> None:
    """Leave the dispatcher where the R package looks for it."""
    dispatcher = _dispatcher()
    r("function(f) options(adaptivetest.dispatcher = f)")(dispatcher)
