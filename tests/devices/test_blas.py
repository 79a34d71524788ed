import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jaxmrit as jm
from jaxmrit._devices.blas import one_blas_thread


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with one_blas_thread():  # loads SciPy's
        pass
    with threadpool_limits(2, "blas"):
        yield


def test_the_last_of_overlapping_calls_gives_the_threads_back():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == {1}
    second.__exit__(None, None, None)
    assert threads() == {2}


def test_a_call_leaves_the_threads_as_they_were_even_if_it_fails():
    x, y, z = np.random.default_rng(0).normal(size=(3, 200))
    jm.independence_test(x, y, given=z)
    with pytest.raises(ZeroDivisionError), one_blas_thread():
        raise ZeroDivisionError
    assert threads() == {2}
