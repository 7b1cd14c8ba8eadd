"""What fixes a run, and the checks of what a user asks for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

from dvoi_agents.runs.compatibility import changed_conditions, listed, misfits
from dvoi_agents.runs.folder import CHECKPOINT, RECORD, SCENARIO, RunFolder
from dvoi_agents.scheduling.features import GUIDES
from dvoi_agents.training.defaults import ALGORITHMS, default_hyperparameters, default_steps
from dvoi_gym.envs.actions import MOST_DISCRETE_LINKS
from dvoi_gym.scenario import BUILTIN_NAMES, Scenario, load_scenario
from dvoi_gym.simulator.seeding import Purpose, reserved_seed
from dvoi_gym.support.errors import UserError, checked_choice, checked_count
from dvoi_gym.support.messages import shown, suggestion
from dvoi_gym.support.shell import command_line

_STARTS = ("best", "threshold", *GUIDES, "dvoi")

_FRACTIONS = ("gamma", "gae_lambda", "exploration_eps")
_MAY_BE_ZERO = (*_FRACTIONS, "ent_coef", "vf_coef")
_MOST_STORED_DECISIONS = 2**23
_WIDEST_LAYER = 4096


@dataclass(frozen=True)
class Settings:
    algorithm: str
    centralised: bool
    budgets: bool
    seed: int
    steps: int
    hyperparameters: dict[str, Any]

    @property
    def start(self) -> str:
        """The baseline that training starts from, or "best". Format 1 names none: it is dVoI."""
        return str(self.hyperparameters.get("start", "dvoi"))

    @property
    def tuned(self) -> bool:
        return self.start != "dvoi"

    @classmethod
    def derived(
        cls,
        scenario: Scenario,
        steps: int | None = None,
        seed: int = 0,
        centralised: bool = False,
        algorithm: str = "ppo",
        budgets: bool = False,
        hyperparameters: Mapping[str, Any] | None = None,
    ) -> Self:
        """Check the arguments of `train`, and fill in the rest."""
        checked_choice("algorithm", algorithm, ALGORITHMS)
        reserved_seed(Purpose.TRAINING, seed)
        if algorithm == "dqn" and scenario.media:
            raise UserError(
                "DQN cannot learn on a medium, where radios have to decide at random and are "
                "judged together. Use PPO or A2C."
            )
        links = len(scenario.links)
        if budgets and all(scenario.hops[link.hop].budget is None for link in scenario.links):
            raise UserError(
                f"--budgets needs a hop with a budget, and scenario {scenario.name!r} uses none"
            )
        if algorithm == "dqn" and centralised and links > MOST_DISCRETE_LINKS:
            raise UserError(
                f"centralised DQN needs one action per set of links, so it takes at most "
                f"{MOST_DISCRETE_LINKS} links, and this scenario has {links}. Use PPO or A2C."
            )
        changes = hyperparameters or {}
        guided = changes.get("start") in GUIDES
        values = default_hyperparameters(scenario, algorithm, centralised, budgets, guided)
        for key, value in changes.items():
            if key not in values:
                raise UserError(
                    f"{algorithm} has no hyperparameter {shown(key)}; "
                    f"{suggestion(str(key), list(values))}"
                )
            values[key] = _checked(key, value, values[key])
        if values.get("start") in ("best", *GUIDES) and (centralised or not scenario.media):
            raise UserError(f"start={values['start']} is only for a distributed run on a medium")
        if values.get("start") == "dvoi":
            if scenario.media:
                raise UserError("on a medium training cannot start from dVoI, which jams it")
            del values["start"]
        _check_sizes(values, links, centralised)
        steps = default_steps(scenario, centralised) if steps is None else steps
        steps = checked_count("steps", steps)
        return cls(algorithm, bool(centralised), bool(budgets), int(seed), steps, values)

    def command(self, scenario: Scenario) -> str:
        """The command that repeats the run, from inside its folder if it is not a built-in's."""
        builtin = scenario.name in BUILTIN_NAMES and scenario == load_scenario(scenario.name)
        words = ["dvoi", "train", scenario.name if builtin else SCENARIO, "--out", "RUN"]
        words += ["--seed", str(self.seed)]
        guide = {"start": self.start} if self.start in GUIDES else {}
        kind = self.centralised, self.algorithm, self.budgets
        default = self.derived(scenario, None, 0, *kind, guide)
        words += ["--steps", str(self.steps)] * (self.steps != default.steps)
        words += ["--algorithm", self.algorithm] * (self.algorithm != "ppo")
        words += ["--centralised"] * self.centralised + ["--budgets"] * self.budgets
        for key, usual in default.hyperparameters.items():
            value = self.hyperparameters.get(key, self.start)
            words += ["--set", f"{key}={value}"] * (value != usual or key in guide)
        return command_line(words)


def rollout_length(hyperparameters: Mapping[str, Any]) -> int:
    """The steps that each sub-environment takes between two updates."""
    return int(hyperparameters.get("n_steps") or hyperparameters["train_freq"])


def resumed_settings(
    folder: RunFolder,
    scenario: Scenario,
    asked: Settings,
    steps: int | None,
    changes: Mapping[str, Any] | None,
) -> Settings:
    """The run's own settings, if nothing that was asked for contradicts them. Steps may grow."""
    record = folder.read_record()
    with folder.reading(RECORD):
        saved = Settings(**record["settings"])
    if record["history"] and not folder.holds(CHECKPOINT):
        raise UserError(f"cannot resume {folder}: its {CHECKPOINT} is missing")

    differences = []
    if folder.holds(SCENARIO):
        trained = load_scenario(folder.path / SCENARIO)
        differences = misfits(trained, scenario)
        differences = differences or changed_conditions(trained, scenario, saved.budgets)
    pairs = [
        (key, getattr(asked, key), getattr(saved, key))
        for key in ("algorithm", "centralised", "budgets", "seed")
    ]
    for key in changes or ():  # only `start` can be absent
        new, old = (each.hyperparameters.get(key, each.start) for each in (asked, saved))
        pairs.append((key, old if new == "best" else new, old))
    differences += [f"{key} is {new}, not {old}" for key, new, old in pairs if new != old]
    if steps is not None and steps < saved.steps:
        differences.append(f"steps is {steps}, fewer than {saved.steps}")
    if differences:
        raise UserError(
            f"cannot resume {folder}, because this call differs from the one that started it: "
            f"{listed(differences)}. It was started as: {record.get('command')}"
        )
    return saved if steps is None else replace(saved, steps=asked.steps)


def _checked(key: str, value: Any, default: Any) -> Any:
    if isinstance(default, str):
        checked_choice(key, value, _STARTS)
        return value
    if isinstance(default, list):
        widths = list(value) if isinstance(value, list | tuple) else [value]
        if not widths or max(checked_count(f"a width in {key}", w) for w in widths) > _WIDEST_LAYER:
            raise UserError(f"{key} must list one width or more, each at most {_WIDEST_LAYER}")
        return [int(width) for width in widths]
    if isinstance(default, int):
        whole = isinstance(value, float) and value.is_integer()
        return checked_count(key, int(value) if whole else value)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise UserError(f"{key} must be a finite number, zero or more, not {shown(value)}")
    if value == 0 and key not in _MAY_BE_ZERO:
        raise UserError(f"{key} must be above zero")
    if float(value) > 1 and key in _FRACTIONS:
        raise UserError(f"{key} must be from 0 to 1, not {value}")
    return float(value)


def _check_sizes(values: Mapping[str, Any], links: int, centralised: bool) -> None:
    if "n_epochs" in values and values["batch_size"] < 2:
        raise UserError("batch_size must be 2 or more")
    rollout = values["n_envs"] * rollout_length(values)
    stored = max(rollout, values.get("buffer_size", 0), values.get("batch_size", 0))
    if stored * (links if centralised else 1) > _MOST_STORED_DECISIONS:
        raise UserError(
            f"a rollout, batch or buffer may hold {_MOST_STORED_DECISIONS:,} links' decisions; "
            "lower n_envs, n_steps, batch_size or buffer_size"
        )
