import subprocess
import sys

HEAVY = {"numba", "llvmlite", "torch", "stable_baselines3", "matplotlib"}


def modules_after(code):
    script = f"import sys; {code}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_importing_the_package_loads_nothing_heavy():
    modules = modules_after("from dvoi_gym import *")
    assert "gymnasium" in modules
    assert not modules & HEAVY


def test_stepping_loads_numba_but_neither_torch_nor_matplotlib():
    modules = modules_after(
        "import gymnasium; env = gymnasium.make('dvoi_gym:dvoi/Pendulum-v0'); "
        "env.reset(); env.step([1, 1])"
    )
    assert modules & HEAVY == {"numba", "llvmlite"}
