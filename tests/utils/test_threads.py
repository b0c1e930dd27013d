"""Tasks that run beside their caller."""

import threading

import pytest

from adaptivetest._utils._threads import run_ahead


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
