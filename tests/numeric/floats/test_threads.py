import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from numeric.floats.threads import NUMPY


def threads():
    return {own["filepath"]: own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


def test_the_users_threads_come_back_after_overlapping_holds_and_an_error():
    with threadpool_limits(2):
        before = threads()
        first, second = NUMPY.on_one_thread(), NUMPY.on_one_thread()
        first.__enter__()
        with pytest.raises(ZeroDivisionError), second:
            first.__exit__(None, None, None)
            held = threads()
            raise ZeroDivisionError
        assert threads() == before
    assert held == {path: 1 if "numpy" in path.lower() else count for path, count in before.items()}
