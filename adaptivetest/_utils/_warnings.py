"""The library's warnings."""

import inspect
import warnings
from pathlib import Path


class BudgetWarning(UserWarning):
    """The number of resamples, not the data, limits what could be found.

    Examples
    --------
    >>> import warnings
    >>> import adaptivetest as at
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", at.BudgetWarning)
    ...     at.UniformAllocator(n_resamples=9).fit_sampler(at.BernoulliSampler([1e-12]))
    Traceback (most recent call last):
    adaptivetest._utils._warnings.BudgetWarning: ...
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    package = Path(__file__).parents[1]
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
