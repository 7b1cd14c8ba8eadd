import json
import os
import shutil

import pytest

import dvoi_baselines
import dvoi_gym
from tests.running import output_of

pytestmark = pytest.mark.install

# With `-n 2 --dist loadgroup`, each installation is made once, and the two side by side.
WHEEL, GIT = pytest.mark.xdist_group("wheel"), pytest.mark.xdist_group("git")

MOUNT_READ_ONLY = (
    'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && cd "$PWD" && exec "$@"'
)

USE_WITHOUT_WRITING = """
import errno, pathlib, sys
import gymnasium
import dvoi_agents, dvoi_baselines, dvoi_gym

assert dvoi_gym.__file__.startswith(sys.prefix)
for folder in (pathlib.Path(dvoi_gym.__file__).parent, pathlib.Path.home(), pathlib.Path()):
    try:
        (folder / "trial").touch()
    except OSError as error:
        assert error.errno == errno.EROFS
    else:
        sys.exit(f"{folder} is writable")

env = gymnasium.make("dvoi_gym:dvoi/Pendulum-v0", render_mode="rgb_array")
policy = dvoi_baselines.make("dvoi", "pendulum")
observation, cost = env.reset(seed=0)[0], 0
for _ in range(200):
    observation, reward, *_ = env.step(policy.predict(observation)[0])
    cost -= reward
assert env.render().std() > 0
print(cost)
"""


def rows_of(done):
    return {row["policy"]: row for row in json.loads(output_of(done))["rows"]}


@WHEEL
def test_it_steps_from_a_read_only_install_with_no_writable_home(from_wheel):
    # Permission bits do not stop root, so the folder is mounted read-only, for this command alone.
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    read_only = ["unshare", "--mount", *as_root, "sh", "-c", MOUNT_READ_ONLY, from_wheel.folder]
    if not shutil.which("unshare") or from_wheel.run(*read_only, "true").returncode:
        pytest.skip("no mount namespace can be made here")
    for compiled in from_wheel.folder.rglob("*.nb[ic]"):
        compiled.unlink()

    done = from_wheel.run(*read_only, "python", "-c", USE_WITHOUT_WRITING)
    expected = dvoi_gym.evaluate("pendulum", dvoi_baselines.make("dvoi", "pendulum"), episodes=1)
    assert float(output_of(done)) == pytest.approx(expected.excess_cost)
    assert "NUMBA_CACHE_DIR" in done.stderr


@GIT
def test_a_cache_that_is_emptied_costs_a_compilation_even_with_numba_disable_jit(from_git):
    compare = ["dvoi", "compare", "pendulum", "--policy", "dvoi", "--json"]
    expected = rows_of(from_git.run(*compare))
    (compiled,) = from_git.folder.rglob("entry.*.nbc")
    compiled.write_bytes(b"")
    again = from_git.run("env", "NUMBA_DISABLE_JIT=1", *compare)
    assert rows_of(again) == expected
    assert "damaged" in again.stderr
    assert "Compiling" not in from_git.run(*compare).stderr


@WHEEL
def test_the_wheel_holds_a_pretrained_scheduler(compiled_wheel):
    policies = ["--policy", "dvoi", "--policy", "pretrained"]
    rows = rows_of(compiled_wheel.run("dvoi", "compare", "pendulum", *policies, "--json"))
    assert rows["pretrained"]["excess_cost"] < rows["dvoi"]["excess_cost"]


@pytest.mark.parametrize(
    "source", [pytest.param("compiled_wheel", marks=WHEEL), pytest.param("from_git", marks=GIT)]
)
def test_it_compares_without_extras_and_trains_with_one(source, request):
    user = request.getfixturevalue(source)
    train = ["dvoi", "train", "pendulum", "--out", "run", "--steps", 4096]

    dvoi = rows_of(user.run("dvoi", "compare", "pendulum", "--json"))["dvoi"]
    assert dvoi["excess_cost"] == pytest.approx(3324, abs=2 * dvoi["excess_ci95"])

    refused = user.run(*train)
    assert refused.returncode == 2
    assert "dvoi-gym[train]" in refused.stderr
    assert "Traceback" not in refused.stderr
    assert not (user.work / "run").exists()

    user.install("[train]")
    output_of(user.run(*train))
    learned = rows_of(user.run("dvoi", "compare", "pendulum", "--policy", "run", "--json"))["run"]
    assert learned["information"] == "distributed"
