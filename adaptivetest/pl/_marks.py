"""The marks, colours and labels that the plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils._checks import check_count, import_extra
from .._utils._typing import Array, Bools, Floats
from .._utils._warnings import warn
from ..inputs._columns import by_name
from ..result import MultipleTestResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, _GREY, _LIGHT_GREY = "#0072B2", "#E69F00", "#8C8C8C", "#C4C4C4"
_MANY_POINTS = 20_000
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


def start(result: MultipleTestResult, ax: Axes | None, width: float = 5.5) -> Axes:
    """Check the result, and return the axes to draw on."""
    if not isinstance(result, MultipleTestResult):
        raise TypeError(
            "result must be a MultipleTestResult: a fitted estimator's result_, or what "
            f"at.tl.get_result returns. Got a {type(result).__name__}."
        )
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(width, 4), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def per_feature(name: str, values: ArrayLike, result: MultipleTestResult) -> Array:
    """Return `values` as an array, if it has one for each feature."""
    array = np.asarray(by_name(values, result.feature_names))
    if array.shape != result.tested.shape:
        raise ValueError(
            f"{name} must have a value for each of the {result.tested.size:,} features; "
            f"got shape {array.shape}."
        )
    return array


def effect_of(effect: Any, result: MultipleTestResult) -> Floats:
    """Return an effect in the order of the features, by name if it has names."""
    if isinstance(effect, pd.DataFrame) and {"names", "logfoldchanges"} <= set(effect):
        effect = effect.set_index("names")["logfoldchanges"]
    if not isinstance(effect, pd.Series):
        return per_feature("effect", effect, result).astype(float)

    is_named = (
        not isinstance(effect.index, pd.RangeIndex)
        and effect.index.isin(result.feature_names).any()
    )
    if is_named and effect.index.is_unique:
        return effect.reindex(result.feature_names).to_numpy(dtype=float)
    if not is_named and effect.name in ("logfoldchanges", "scores"):
        # scanpy's getter sorts by score and drops the names. Its values show whose they are.
        own = result.extra.get(effect.name, np.empty(0))
        if own.size == effect.size and np.allclose(np.sort(own), np.sort(effect), equal_nan=True):
            return own
        warn(
            f"{effect.name!r} has no gene names, and is matched by position. scanpy's getter sorts "
            "its rows, so pass its whole table, or use set_index('names')."
        )
    return per_feature("effect", effect, result).astype(float)


def calls_of(result: MultipleTestResult) -> list[tuple[Bools, str, str]]:
    """Return the features of each kind of call, with its colour and its name."""
    return [
        (result.tested & ~result.rejected & ~result.undecided, _GREY, "not significant"),
        (result.undecided, ORANGE, "undecided"),
        (result.rejected, BLUE, "discovery"),
    ]


def draw_points(
    ax: Axes,
    result: MultipleTestResult,
    x: Floats,
    y: Floats,
    bound: str,
    pale: Bools | None = None,
) -> None:
    """Draw the features by their call. `bound` is the marker that points to smaller p-values."""
    calls, is_bound, is_many = (
        calls_of(result),
        result.pvalue_kind == "bound",
        x.size > _MANY_POINTS,
    )
    if pale is not None:
        others, colour, label = calls[0]
        calls[:1] = [(others & pale, _LIGHT_GREY, ""), (others & ~pale, colour, label)]
    for chosen, colour, label in calls:
        style: dict[str, Any] = {
            "color": colour,
            "linestyle": "",
            "markeredgewidth": 0,
            "rasterized": is_many,
        }
        for shown, marker, size in (chosen & ~is_bound, "o", 3), (chosen & is_bound, bound, 5):
            if shown.any():
                ax.plot(x[shown], y[shown], marker=marker, markersize=size, **style)
        if label and chosen.any():
            ax.plot([], [], "o", color=colour, markersize=4, label=label)
    if is_bound.any():
        ax.plot([], [], bound, color="black", fillstyle="none", label="p is an upper bound")


def finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Add the axis labels and the legend."""
    ax.set_xlabel(xlabel, **AS_TYPED)
    ax.set_ylabel(ylabel, **AS_TYPED)
    if ax.get_legend_handles_labels()[0]:
        # Inside its axes, it meets no title or neighbour. Finding a free place is slow among many.
        is_many = sum(np.size(line.get_xdata()) for line in ax.lines) > _MANY_POINTS
        options: dict[str, Any] = {"fontsize": "x-small", "handletextpad": 0.3, "edgecolor": "none"}
        ax.legend(loc="upper right" if is_many else "best", framealpha=0.7, **options)
    return ax


def draw_evidence(
    ax: Axes, result: MultipleTestResult, x: Floats, pale: Bools | None = None
) -> Floats:
    """Draw and return the negative logarithms of the p-values, with the threshold."""
    y = -np.log10(result.pvalues)
    draw_points(ax, result, x, y, "^", pale)
    if result.threshold > 0:
        ax.axhline(-np.log10(result.threshold), color="black", lw=0.8, ls="--", label="threshold")
    return y


def name_top(ax: Axes, result: MultipleTestResult, x: Floats, y: Floats, n_labels: int) -> None:
    """Name the top discoveries. Their p-values may be close, so the names fan out."""
    check_count("n_labels", n_labels, minimum=0)
    top = np.flatnonzero(result.rejected & (result.rank <= n_labels) & np.isfinite(x))
    line = {"arrowstyle": "-", "color": _GREY, "linewidth": 0.5}
    for place, feature in enumerate(top[np.argsort(result.rank[top])]):
        is_right = x[feature] > np.mean(ax.get_xlim())
        ax.annotate(
            str(result.feature_names[feature]),
            (x[feature], y[feature]),
            xytext=(-8 if is_right else 8, -14 - 11 * place),
            textcoords="offset points",
            horizontalalignment="right" if is_right else "left",
            fontsize="small",
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
            arrowprops=line,
            **AS_TYPED,
        )
