import fcntl
import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from dvoi_studies.sweep.local import LocalWorkers

SWEEP_TO_KILL = """
import fcntl, time
from dvoi_studies.sweep.local import LocalWorkers

def hold_a_lock(order, scratch):
    lock = open("lock", "w")
    fcntl.flock(lock, fcntl.LOCK_EX)
    print(scratch, flush=True)
    time.sleep(120)

list(LocalWorkers(1).run(hold_a_lock, [{}]))
"""


def test_a_killed_worker_loses_its_own_job_alone(tmp_path):
    def job(order, scratch):
        if order["is"] == "killed":
            while not (tmp_path / "started").exists():
                time.sleep(0.01)
            os.kill(os.getpid(), signal.SIGKILL)
        if order["is"] == "running meanwhile":
            (tmp_path / "started").touch()
            while not (tmp_path / "last").exists():
                time.sleep(0.01)
        if order["is"] == "leaving":
            sys.exit(3)
        (tmp_path / order["is"]).touch()
        return order

    orders = [{"is": each} for each in ("killed", "running meanwhile", "leaving", "last")]
    outcomes = dict(LocalWorkers(2).run(job, orders))
    assert "worker process died" in outcomes[0]["error"]
    assert outcomes[2]["error"] == "SystemExit: 3"
    assert (outcomes[1], outcomes[3]) == (orders[1], orders[3])


def test_stopping_ends_the_running_jobs_and_removes_their_files(tmp_path):
    def job(order, scratch):
        if order:
            (tmp_path / "draft").write_text(str(os.getpid()))
            (tmp_path / "draft").rename(tmp_path / "pid")
            time.sleep(120)
        while not (tmp_path / "pid").exists():
            time.sleep(0.01)
        return {"scratch": scratch}

    with closing(LocalWorkers(2).run(job, [{"slow": True}, {}])) as outcomes:
        scratch = Path(next(outcomes)[1]["scratch"])
        assert scratch.is_dir()
    assert not scratch.exists()
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_workers_end_when_the_sweep_is_killed(tmp_path):
    command = [sys.executable, "-c", SWEEP_TO_KILL]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as sweep:
        scratch = Path(sweep.stdout.readline().strip())
        assert scratch.name.startswith("dvoi-")
        sweep.kill()
    with open(tmp_path / "lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # waits for the worker's end
    assert not scratch.exists()
