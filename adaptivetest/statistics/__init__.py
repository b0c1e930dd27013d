"""Test statistics. The built-in ones are chosen by name, through an estimator's ``statistic``."""

__all__: list[str] = []
