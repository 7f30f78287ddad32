import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from atp.evaluation.studies.executor import attempt
from atp.features.streaming.threads import on_one_thread


def blas_threads():
    """For each library. Some builds, such as an old OpenCV's, can only have one."""
    libraries = [each for each in threadpool_info() if each["user_api"] == "blas"]
    return {each["filepath"]: each["num_threads"] for each in libraries}


@pytest.fixture
def two_threads():
    """Set from a thread that then ends, since threadpoolctl obeys one living thread at a time."""
    with ThreadPoolExecutor(1) as pool:
        limit = pool.submit(threadpool_limits, 2).result()
    yield
    with limit:
        pass


def test_calls_that_overlap_keep_one_thread_and_then_give_the_rest_back(two_threads):
    @on_one_thread
    def work(entered, may_leave):
        entered.set()
        assert may_leave.wait(30)
        return set(blas_threads().values())

    before = blas_threads()
    assert 2 in before.values()
    with ThreadPoolExecutor(2) as pool:
        calls = []
        for entered, may_leave in (Event(), Event()), (Event(), Event()):
            calls.append((pool.submit(work, entered, may_leave), may_leave))
            assert entered.wait(30)
        # The first to enter is the first to leave.
        seen = [may_leave.set() or call.result() for call, may_leave in calls]
        assert (seen, blas_threads()) == ([{1}, {1}], before)


def test_a_studys_task_leaves_other_threads_able_to_set_their_limit(two_threads):
    def counts():
        return set(blas_threads().values())

    assert 2 in counts() and attempt(counts).value == {1}
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(on_one_thread(counts)).result() == {1}


_LATE_SCIPY = """
import numpy, threadpoolctl
from atp.features.streaming.threads import on_one_thread
on_one_thread(print)()
import scipy.linalg
threadpoolctl.threadpool_limits(2)
libraries = on_one_thread(threadpoolctl.threadpool_info)()
assert {each["num_threads"] for each in libraries} == {1}
"""


def test_the_limit_holds_for_a_scipy_that_is_imported_later():
    subprocess.run([sys.executable, "-c", _LATE_SCIPY], check=True)
