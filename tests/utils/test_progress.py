"""The progress bar: where it appears, and whether its counts and times are right."""

import io
import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import sklearn

import adaptivetest as at
from adaptivetest._utils import _progress
from adaptivetest._utils._progress import progress_bar, step
from tests.helpers import ESTIMATORS, two_groups


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def shown(monkeypatch):
    """Return a function that gives what a call writes to a kind of stream, with no delay."""
    monkeypatch.delenv("ADAPTIVETEST_QUIET")
    monkeypatch.setattr("adaptivetest._utils._compiling._announce", lambda is_for_good: None)
    monkeypatch.setattr(_progress, "find_spec", lambda name: None)
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_SHOWING", 0)
    monkeypatch.setattr(_progress, "_SECONDS_BETWEEN_UPDATES", 0)

    def written(call, stream=Terminal):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream())
            call()
            return sys.stderr.getvalue()

    return written


def fit(**options):
    return lambda: at.BayesianAllocator(random_state=0, **options).fit(*two_groups())


@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_a_long_fit_shows_a_bar_to_a_viewer(shown, stream):
    assert re.search(r"BayesianAllocator: 100%.* resamples", shown(fit(), stream))


def test_logs_and_quiet_fits_stay_clean(shown, monkeypatch):
    assert shown(fit(), io.StringIO) == shown(fit(verbose=False)) == ""
    monkeypatch.setenv("ADAPTIVETEST_QUIET", "1")
    assert shown(fit()) == ""
    assert "resamples" in shown(fit(verbose=True))


def test_a_short_fit_shows_nothing(shown, monkeypatch):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_SHOWING", 3600)
    assert shown(fit()) == ""


def test_the_time_left_follows_the_rate_of_the_outermost_step(shown, monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def work():
        with progress_bar("auto", "Fit"):
            with step(10, "targets", is_whole_fit=True) as finish, step(99, "resamples") as draw:
                clock.now = 1000
                draw(50)
                finish(2)
            with step(4, "resamples") as draw:
                clock.now += 30
                draw(3)

    text = shown(work)
    assert "2 of 10 targets, 1:06:40 left" in text
    assert "3 of 4 resamples, 00:10 left in this step" in text
    assert "of 99" not in text


def many_targets(estimator, **options):
    X = np.random.default_rng(0).normal(size=(60, 20))
    return lambda: at.MultiTargetTest(estimator, reference=0, **options).fit(X, np.arange(60) % 4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", [each for each in ESTIMATORS if hasattr(each, "verbose")])
def test_many_targets_share_one_bar(shown, estimator):
    text = shown(many_targets(estimator(random_state=0)))
    assert "3 of 3 targets" in text
    assert "resamples" not in text


def test_every_step_of_a_streamed_fit_ends_at_its_total(shown, monkeypatch):
    steps = []

    def noted(*fields):
        steps.append(make(*fields))
        return steps[-1]

    make = _progress._Step
    monkeypatch.setattr(_progress, "_Step", noted)
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (300, 1000)).astype(np.int8)
    calls[:3, ::2] = -127
    trait = rng.normal(size=300) + calls[:, 1] + calls[:, 2].clip(0)
    with sklearn.config_context(working_memory=1):
        shown(lambda: at.BayesianAllocator(nan_policy="omit", random_state=0).fit(calls, trait))
    shown(many_targets(at.BayesianAllocator(random_state=0), family="all"))
    assert {each.unit for each in steps} == {"tests", "resamples", "p-values"}
    assert [each.n_finished for each in steps] == [each.total for each in steps]
