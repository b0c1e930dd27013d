"""Tasks that run beside their caller."""

import threading
from functools import partial

import pytest

from adaptivetest._utils._threads import n_threads, run_ahead, run_pipeline


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_tasks_that_run_ahead_keep_their_order_and_only_one_job_waits(n_jobs):
    may_go, done = threading.Event(), []

    def work(task):
        may_go.wait(timeout=0.01 if n_jobs == 1 else 60)
        done.append(task)

    futures = run_ahead(work, range(3), n_jobs)
    assert len(done) == (3 if n_jobs == 1 else 0)
    may_go.set()
    futures[-1].result()
    assert done == [0, 1, 2]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_pipeline_finishes_in_order_on_the_callers_thread_and_stays_near_it(n_jobs):
    prepared, finished = [], []

    def prepare(task):
        prepared.append(task)
        return task, n_threads(2)

    def finish(answer):
        assert threading.current_thread() is threading.main_thread()
        assert max(prepared) <= answer[0] + n_jobs
        finished.append(answer)

    run_pipeline(prepare, finish, range(9), n_jobs)
    # A task that runs beside others starts no threads of its own.
    assert finished == [(task, 2 if n_jobs == 1 else 1) for task in range(9)]


@pytest.mark.parametrize("failing", ["prepare", "finish"])
def test_an_error_in_either_half_of_a_pipeline_ends_it(failing):
    prepared, n_before = [], threading.active_count()

    def step(name, task):
        prepared.append(task)
        if (name, task) == (failing, 3):
            raise KeyError(name)
        return task

    with pytest.raises(KeyError, match=failing):
        run_pipeline(partial(step, "prepare"), partial(step, "finish"), range(100), 2)
    assert max(prepared) <= 5
    assert threading.active_count() <= n_before
