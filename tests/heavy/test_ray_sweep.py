import json
import os
import sys

import numpy as np
import pytest

from tests.heavy.isolation import run_isolated

pytestmark = pytest.mark.heavy

# The cluster runs in another folder than the sweep, whose --out is relative. It has a token of its
# own, in a home that only this test uses.
SCRIPT = """
ray get-auth-token --generate > /dev/null
sweep="dvoi sweep scalar --seeds 2 --price-scale 1 --price-scale 2 --steps 20000 --episodes 50"
sweep="$sweep --policy dvoi --json --jobs 1"
$sweep --out none --ray auto 2> none.txt
echo $? > none.status
set -e
mkdir cluster
(cd cluster && ray start --head --num-cpus 2 --node-ip-address 127.0.0.1 --port 6379 \\
    --object-store-memory 100000000 --include-dashboard=false --disable-usage-stats)
$sweep --out ray --ray 127.0.0.1:6379 > ray.json
python killed.py
$sweep --out local > local.json
"""

KILLED = """
import json, os
from dvoi_studies.sweep.cluster import RayWorkers

def job(order):
    return os.kill(os.getpid(), 9) if order["dies"] else order

orders = [{"dies": False}, {"dies": True}, {"dies": False}]
with open("killed.json", "w") as file:
    json.dump(dict(RayWorkers("auto", None).run(job, orders)), file)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ray")
    (folder / "killed.py").write_text(KILLED)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    env = {"PATH": path, "HOME": str(folder)}
    done = run_isolated(["sh", "-c", SCRIPT], cwd=folder, env=env, timeout=550)
    assert done.returncode == 0, done.stderr
    return folder


def test_a_cluster_gives_the_results_and_the_weights_of_local_workers(folder):
    ray, local = (json.loads((folder / f"{name}.json").read_text()) for name in ("ray", "local"))
    for job in ray["jobs"] + local["jobs"]:
        del job["wall_seconds"], job["cpu_seconds"]
    assert ray == local
    assert len({job["excess_cost"] for job in ray["jobs"]}) == 4
    for job in ray["jobs"]:
        ours, theirs = (
            np.load(folder / name / job["folder"] / "weights.npz") for name in ("local", "ray")
        )
        np.testing.assert_equal(dict(ours), dict(theirs))


def test_without_a_cluster_none_is_started(folder):
    assert (folder / "none.status").read_text() == "2\n"
    assert "never starts a cluster" in (folder / "none.txt").read_text()


def test_a_killed_worker_loses_its_own_job_alone(folder):
    outcomes = json.loads((folder / "killed.json").read_text())
    assert outcomes["0"] == outcomes["2"] == {"dies": False}
    assert "WorkerCrashedError" in outcomes["1"]["error"]
