import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from run.searches import (
    ENDLESS,
    PATIENCE,
    command,
    has_ended,
    linux_only,
    read_until,
    result_in,
    search,
    summary_in,
    wait_for,
    workers_of,
)

import tspo

pytestmark = linux_only


def test_a_killed_run_leaves_a_forecast_and_no_process_and_resumes_to_the_same_result(series, reference, tmp_path):
    with command(series, tmp_path, "--jobs", 2, generations=ENDLESS) as process:
        read_until(process, "generation 2/")
        process.send_signal(signal.SIGSTOP)
        for resume in (True, False):
            with pytest.raises(tspo.InputError, match="Another tspo process is writing"):
                search(series, out=tmp_path, resume=resume)
        children, workers = psutil.Process(process.pid).children(recursive=True), workers_of(process)
        assert len(workers) == 2
        assert not [each for one in (psutil.Process(process.pid), *children) for each in one.net_connections("inet")]
        # Like a worker that hangs in native code, a stopped one can do nothing to end itself.
        workers[0].suspend()
        process.kill()
        wait_for(lambda: all(map(has_ended, children)))
    assert summary_in(tmp_path)["status"] == "interrupted"
    assert len(tspo.load(tmp_path).predict()) == len(reference.forecast)
    assert search(series, out=tmp_path, resume=True).summary["reused_evaluations"] > 0
    assert result_in(tmp_path) == result_in(reference.folder)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_group_exports_the_best_so_far_and_costs_nothing(series, reference, tmp_path, number):
    with command(series, tmp_path, "--jobs", 1, generations=ENDLESS) as process:
        read_until(process, "generation 2/")
        os.killpg(process.pid, number)
        if number == signal.SIGTERM:
            # As `timeout` does, which signals both the command and its group.
            process.send_signal(number)
        told, said = process.communicate(timeout=PATIENCE)
    assert (process.returncode, "Traceback" in said) == (130, False)
    assert "--resume" in told
    summary = summary_in(tmp_path)
    assert (summary["mode"], summary["status"], summary["failed_evaluations"]) == ("search", "interrupted", 0)
    assert search(series, out=tmp_path, resume=True).summary["status"] == "complete"
    assert result_in(tmp_path) == result_in(reference.folder)


def test_ctrl_c_while_a_worker_starts_gives_telescopes_answer(series, tmp_path):
    with command(series, tmp_path, "--jobs", 1) as process:
        wait_for(lambda: workers_of(process))
        os.killpg(process.pid, signal.SIGINT)
        _, said = process.communicate(timeout=PATIENCE)
    assert (process.returncode, "Traceback" in said, "KeyboardInterrupt" in said) == (130, False, False)
    assert (summary_in(tmp_path)["mode"], summary_in(tmp_path)["status"]) == ("telescope", "interrupted")


def catches_sigterm(process):
    caught = Path(f"/proc/{process.pid}/status").read_text().split("SigCgt:")[1].split()[0]
    return int(caught, 16) >> (signal.SIGTERM - 1) & 1


def test_a_second_ctrl_c_leaves_a_command_that_could_never_finish(tmp_path):
    with command("-", tmp_path, "--jobs", 1) as process:
        wait_for(lambda: catches_sigterm(process))
        process.send_signal(signal.SIGINT)
        read_until(process, "Interrupt again")
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
        assert "Traceback" not in process.stderr.read()


def test_ctrl_c_in_python_returns_the_best_so_far_and_restores_the_handler(series):
    calls = []

    def metric(actual, forecast):
        calls.append(None)
        if len(calls) == 500:
            signal.raise_signal(signal.SIGINT)
        return float(np.abs(actual - forecast).mean())

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(tspo.TspoWarning, match="interrupted"):
            summary = search(series, generations=ENDLESS, metric=metric).summary
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert (summary["mode"], summary["status"]) == ("search", "interrupted")


def test_a_search_runs_outside_the_main_thread(series, reference):
    results = []
    thread = threading.Thread(target=lambda: results.append(search(series)))
    thread.start()
    thread.join()
    assert results[0].forecast.equals(reference.forecast)
