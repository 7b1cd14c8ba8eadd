import sys

import pytest

import dvoi_agents
import dvoi_baselines
from dvoi_gym import UserError, evaluate, load_scenario
from dvoi_studies.policies import find_policy, is_learned

MODULE = """
import dvoi_baselines
import dvoi_gym

def make(scenario):
    return dvoi_baselines.make("always", scenario)

class Outer:
    inner = staticmethod(make)

class Misspelt(dvoi_gym.Scheduler):
    def decided(self, observations): ...

class Short:
    def __init__(self, scenario): ...
    def predict(self, observation): ...

def no_arguments(): ...
def nothing(scenario): ...
def broken(scenario): return 1 / 0
constant = 3
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_rules.py").write_text(MODULE)
    (tmp_path / "needy.py").write_text("import a_package_that_is_missing")
    (tmp_path / "weights.zip").touch()
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    sys.modules.pop("my_rules", None)


def test_a_fixed_period():
    result = evaluate("scalar", find_policy("periodic:10", "scalar"), episodes=2)
    assert result.transmissions == (10, 10)


@pytest.mark.parametrize("spec", ["my_rules:make", "my_rules:Outer.inner"])
def test_a_factory_in_the_working_directory_gets_the_scenario(spec):
    path = list(sys.path)
    assert find_policy(spec, "fleet").scenario == load_scenario("fleet")
    assert sys.path == path


def test_a_baseline_wins_over_a_folder_of_its_name(folder):
    (folder / "dvoi").mkdir()
    assert type(find_policy("dvoi", "scalar")) is type(dvoi_baselines.make("dvoi", "scalar"))
    assert (is_learned("dvoi"), is_learned("./dvoi")) == (False, True)
    with pytest.raises(UserError, match="run"):
        find_policy("./dvoi", "scalar")


@pytest.mark.parametrize(
    ("spec", "kind"), [("pretrained", "distributed"), ("pretrained:centralised", "centralised")]
)
def test_pretrained(spec, kind):
    policy = find_policy(spec, "pendulum")
    assert isinstance(policy, dvoi_agents.LearnedScheduler)
    assert policy.information == kind


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("treshold", "did you mean 'threshold'"),
        ("dVoI", "did you mean 'dvoi'"),
        ("threshold:centralized", "did you mean 'threshold:centralised'"),
        ("pretrained:centralized", "did you mean 'pretrained:centralised'"),
        ("", "choose from 'always'"),
        ("periodic:0", "whole number, 1 or more"),
        ("periodic:2.5", "whole number, 1 or more"),
        ("periodic:", "whole number, 1 or more"),
        ("optimal", "does not apply"),
        ("runs/missing", "no such run folder"),
        ("weights.zip", "this is a file"),
        ("my_rules.py:make", "write 'my_rules:make'"),
        ("elsewhere/rules.py:make", "write 'rules:make' in its folder"),
        ("absent.sub:make", "no module 'absent.sub'"),
        ("needy:make", "needs 'a_package_that_is_missing'"),
        ("my_rules:mkae", "has no 'mkae'; did you mean 'make'"),
        ("my_rules:constant", "takes the scenario"),
        ("my_rules:no_arguments", "takes the scenario"),
        ("my_rules:nothing", "returned None"),
        ("my_rules:Misspelt", "must define decide"),
        ("my_rules:Short", r"predict\(observation, state, episode_start, deterministic\)"),
    ],
)
def test_mistakes_are_named(spec, message):
    with pytest.raises(UserError, match=message):
        find_policy(spec, "pendulum")


def test_a_fault_in_the_users_code_keeps_its_traceback():
    with pytest.raises(ZeroDivisionError):
        find_policy("my_rules:broken", "scalar")
