import fcntl
import sys

import pytest

from tests.heavy import isolation
from tests.heavy.isolation import run_isolated

pytestmark = pytest.mark.heavy

TALK_OVER_LOOPBACK = """
import os, socket
server = socket.create_server(("127.0.0.1", 0))
socket.create_connection(server.getsockname()).send(b"heard")
print(server.accept()[0].recv(5).decode(), *[name for _, name in socket.if_nameindex()])
print(os.environ["RAY_USAGE_STATS_ENABLED"])
raise SystemExit(3)
"""

LEAVE_A_DAEMON = """
import fcntl, os, time
lock = open("lock", "w")
fcntl.flock(lock, fcntl.LOCK_EX)
if os.fork() == 0:
    os.setsid(), os.close(1), os.close(2)
    time.sleep(60)
"""


def test_a_command_has_loopback_alone_and_no_usage_statistics():
    command = [sys.executable, "-c", TALK_OVER_LOOPBACK]
    done = run_isolated(command, env={"RAY_USAGE_STATS_ENABLED": "1"})
    assert (done.stdout.split(), done.returncode) == (["heard", "lo", "0"], 3)


def test_no_daemon_outlives_the_command(tmp_path):
    assert run_isolated([sys.executable, "-c", LEAVE_A_DAEMON], cwd=tmp_path).returncode == 0
    with open(tmp_path / "lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # raises while the daemon holds it


def test_without_a_namespace_the_test_is_skipped_and_nothing_runs(monkeypatch, tmp_path):
    monkeypatch.setattr(isolation, "why_not", isolation.why_not.__wrapped__)
    monkeypatch.setenv("PATH", str(tmp_path))  # no unshare there
    with pytest.raises(pytest.skip.Exception, match="unshare"):
        run_isolated([sys.executable, "-c", "open('ran', 'w')"], cwd=tmp_path)
    assert not (tmp_path / "ran").exists()
