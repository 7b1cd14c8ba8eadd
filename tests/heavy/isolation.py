"""The only way in which tests start Ray: in a network namespace with nothing but loopback.

By default Ray contacts cloud metadata addresses and reports usage. `run_isolated` runs a command
where neither can leave the machine, and skips the test if it cannot. It never falls back.

    from tests.heavy.isolation import run_isolated
    done = run_isolated([sys.executable, "script.py"], cwd=tmp_path)

From a shell, `python tests/heavy/isolation.py COMMAND...` does the same. The command must turn the
dashboard off itself: `ray.init(include_dashboard=False)` or `ray start --include-dashboard=false`.
A cluster and its clients belong in one command, since each call has its own namespace.
"""

import fcntl
import os
import socket
import struct
import subprocess
import sys
import tempfile
from functools import cache

_INSIDE = "--inside"
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 0x1
_QUIET_RAY = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # On Linux too, this makes Ray take the loopback address rather than probe for a route out.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


def run_isolated(command, *, cwd=None, env=None, timeout=300):
    """Run a command, with `env` added to the environment. Returns its `CompletedProcess`, as text.

    No process that the command starts outlives it, not even after a timeout.
    """
    if reason := why_not():
        import pytest

        pytest.skip(f"no loopback-only network namespace: {reason}")
    return _run(command, env, cwd=cwd, timeout=timeout, capture_output=True, text=True)


@cache
def why_not():
    """Why the namespace cannot be made here, or "" if it can."""
    try:
        trial = _run(["true"], None, capture_output=True, text=True, timeout=60)
    except OSError as error:
        return str(error)
    return (trial.stderr.strip() or "unshare failed") if trial.returncode else ""


def _run(command, env, **options):
    # A process namespace too, so that Ray's daemons end with the command.
    unshare = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    if os.geteuid() != 0:
        unshare.append("--map-root-user")
    inside = [sys.executable, os.path.abspath(__file__), _INSIDE, *map(str, command)]
    # Its own folder hides other clusters. The path is short, since Ray keeps sockets there.
    with tempfile.TemporaryDirectory(prefix="r", dir="/tmp", ignore_cleanup_errors=True) as folder:
        environment = {name: value for name, value in os.environ.items() if name != "RAY_ADDRESS"}
        environment |= {"RAY_TMPDIR": folder, **(env or {}), **_QUIET_RAY}
        return subprocess.run([*unshare, *inside], env=environment, check=False, **options)


def _run_inside(command):
    interfaces = [name for _, name in socket.if_nameindex()]
    if interfaces != ["lo"]:
        sys.exit(f"expected nothing but loopback, and found {interfaces}")
    with socket.socket() as handle:  # what `ip link set lo up` does
        fcntl.ioctl(handle, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
    child = os.posix_spawnp(command[0], command, os.environ)
    while True:  # as process 1, reap the orphans, or `ray stop` would wait for them
        process, status = os.wait()
        if process == child:
            return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    if sys.argv[1:2] == [_INSIDE]:
        sys.exit(_run_inside(sys.argv[2:]))
    sys.exit(why_not() or _run(sys.argv[1:], None).returncode)
