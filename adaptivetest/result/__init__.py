"""The result that every estimator returns."""

from ._result import MultipleTestResult

__all__ = ["MultipleTestResult"]
