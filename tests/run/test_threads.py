import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import tspo
from tspo.pipeline.fitting import quietly


def start_library_code():
    """Start a thread that waits inside `quietly` and a library's own filter. The function returned ends it."""
    entered, may_leave = threading.Event(), threading.Event()

    def work():
        with quietly(), warnings.catch_warnings(action="ignore"):
            entered.set()
            may_leave.wait(30)
            warnings.warn("from a library", stacklevel=1)

    thread = threading.Thread(target=work)
    thread.start()
    assert entered.wait(30)
    return lambda: (may_leave.set(), thread.join())


@pytest.fixture
def pools_of_two():
    limits = threadpool_limits(2)
    # Newer threadpoolctl lets only the thread that set a limit change it, until that thread leaves a context.
    with threadpool_limits():
        pass
    yield
    with limits:
        pass


def test_overlapping_threads_mute_only_themselves_and_restore_the_filters_and_the_pools(recwarn, pools_of_two):
    filters, pools = list(warnings.filters), threadpool_info()
    for index, finish in enumerate([start_library_code(), start_library_code()]):
        warnings.warn(f"mine {index}", tspo.TspoWarning, stacklevel=1)
        finish()
    assert [str(each.message) for each in recwarn] == ["mine 0", "mine 1"]
    assert (warnings.filters, threadpool_info()) == (filters, pools)
    with ThreadPoolExecutor(1) as pool:
        assert {each["num_threads"] for each in pool.submit(quietly()(threadpool_info)).result()} == {1}


def test_a_filter_that_the_user_sets_meanwhile_stays_and_spares_the_muted_thread(recwarn):
    finish = start_library_code()
    warnings.simplefilter("always", UserWarning)
    finish()
    assert warnings.filters[0] == ("always", None, UserWarning, None, 0)
    assert not recwarn.list


def test_a_library_can_still_catch_a_warning_as_an_error():
    with quietly(), warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning):
        warnings.warn("singular", RuntimeWarning, stacklevel=1)


def test_the_libraries_that_a_forecast_imports_leave_no_filter():
    script = """
import sys, warnings, scipy.special, tspo
series, forecast = [float(step % 12 + step % 5) for step in range(60)], tspo.forecast
before = list(warnings.filters)
forecast(series, 3, "ets", period=12)
assert "statsmodels" in sys.modules and warnings.filters == before, warnings.filters
"""
    subprocess.run([sys.executable, "-c", script], check=True)
