"""What fixes a run, and the defaults that follow from its scenario."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from dvoi_agents.compatibility import changed_conditions, listed, misfits
from dvoi_agents.run_folder import CHECKPOINT, RECORD, SCENARIO, RunFolder
from dvoi_agents.training.rewards import route_prices
from dvoi_gym.envs.actions import MOST_DISCRETE_LINKS
from dvoi_gym.scenario import BUILTIN_NAMES, Scenario, load_scenario
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.simulator.seeding import Purpose, reserved_seed
from dvoi_gym.support.errors import UserError, checked_choice, checked_count
from dvoi_gym.support.messages import shown, suggestion
from dvoi_gym.support.shell import command_line

_SHARED = {"learning_rate": 3e-3, "max_grad_norm": 0.5, "net_arch": [32, 32]}
_ON_POLICY = {"gae_lambda": 0.7, "ent_coef": 0.0, "vf_coef": 0.5}
_EXPLORATION = {"first_sharpness": 3.0, "last_sharpness": 10.0}
_PPO = {"n_steps": 16, "batch_size": 2048, "n_epochs": 3, "clip_range": 0.2}
_DQN = {
    "train_freq": 4,
    "gradient_steps": 2,
    "batch_size": 1024,
    "buffer_size": 200_000,
    "target_update_interval": 10_000,
    "exploration_eps": 0.05,
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "ppo": {"n_envs": 1024, **_SHARED, **_ON_POLICY, **_EXPLORATION, **_PPO},
    "a2c": {"n_envs": 512, **_SHARED, **_ON_POLICY, **_EXPLORATION, "n_steps": 8},
    "dqn": {"n_envs": 256, **_SHARED, **_DQN, "learning_rate": 1e-3},
}
ALGORITHMS = tuple(_DEFAULTS)

# Where the radios of a medium learn as a team. Only decisions that are in doubt teach anything, so
# the sharpness stays low, and an entropy bonus keeps the network from raising it by itself.
_TEAM = {"n_epochs": 2, "gae_lambda": 0.5, "gamma": 0.96, "ent_coef": 0.01, "last_sharpness": 3.0}
_TEAM_STEPS = 12_000_000
_STARTS = ("threshold", "dvoi")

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
        """The baseline that training starts from. Format 1 knows only dVoI, and names none."""
        return str(self.hyperparameters.get("start", "dvoi"))

    @classmethod
    def derived(
        cls,
        scenario: Scenario,
        steps: int | None = None,
        seed: int = 0,
        centralised: bool = False,
        algorithm: str = "ppo",
        budgets: bool = False,
        changes: Mapping[str, Any] | None = None,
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
        values = _default_hyperparameters(scenario, algorithm, centralised, budgets)
        for key, value in (changes or {}).items():
            if key not in values:
                raise UserError(
                    f"{algorithm} has no hyperparameter {shown(key)}; "
                    f"{suggestion(str(key), list(values))}"
                )
            values[key] = _checked(key, value, values[key])
        if values.get("start") == "dvoi":
            if scenario.media:
                raise UserError("on a medium training cannot start from dVoI, which jams it")
            del values["start"]
        _check_sizes(values, links, centralised)
        steps = default_steps(scenario, centralised) if steps is None else steps
        return cls(
            algorithm,
            bool(centralised),
            bool(budgets),
            int(seed),
            checked_count("steps", steps),
            values,
        )

    def command(self, scenario: Scenario) -> str:
        """The command that repeats the run, from inside its folder if it is not a built-in's."""
        builtin = scenario.name in BUILTIN_NAMES and scenario == load_scenario(scenario.name)
        words = ["dvoi", "train", scenario.name if builtin else SCENARIO, "--out", "RUN"]
        words += ["--seed", str(self.seed)]
        default = self.derived(scenario, None, 0, self.centralised, self.algorithm, self.budgets)
        words += ["--steps", str(self.steps)] * (self.steps != default.steps)
        words += ["--algorithm", self.algorithm] * (self.algorithm != "ppo")
        words += ["--centralised"] * self.centralised + ["--budgets"] * self.budgets
        for key, usual in default.hyperparameters.items():
            value = self.hyperparameters.get(key, self.start)
            words += ["--set", f"{key}={value}"] * (value != usual)
        return command_line(words)


def default_steps(scenario: Scenario, centralised: bool) -> int:
    """More for more links, within limits that keep a run to a minute or two."""
    links = len(scenario.links)
    if scenario.media and not centralised:
        return min(links * 2_000_000, _TEAM_STEPS)
    decisions = min(max(links, 2), 8) * 750_000
    return decisions // links if centralised else decisions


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
    try:
        saved = Settings(**record["settings"])
    except TypeError as error:
        raise folder.damaged(RECORD, error) from None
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
        pairs.append((key, new, old))
    differences += [f"{key} is {new}, not {old}" for key, new, old in pairs if new != old]
    if steps is not None and steps < saved.steps:
        differences.append(f"steps is {steps}, fewer than {saved.steps}")
    if differences:
        raise UserError(
            f"cannot resume {folder}, because this call differs from the one that started it: "
            f"{listed(differences)}. It was started as: {record.get('command')}"
        )
    return saved if steps is None else replace(saved, steps=asked.steps)


def _default_hyperparameters(
    scenario: Scenario, algorithm: str, centralised: bool, budgets: bool
) -> dict[str, Any]:
    values, links = dict(_DEFAULTS[algorithm]), len(scenario.links)
    values["gamma"] = round(1 - 1 / min(max(3 * _reach(scenario, budgets), 33), 1000), 4)
    if centralised:
        # One joint decision takes as much arithmetic as one decision per link.
        for key in ("n_envs", "batch_size", "buffer_size", "target_update_interval"):
            if key in values:
                values[key] = max(16, values[key] // links)
    elif scenario.media:
        decisions = links * min(max(2560 // links, 16), 128)
        team = _TEAM | {"n_envs": decisions, "batch_size": 2 * decisions}
        values |= {key: value for key, value in team.items() if key in values}
    fades = any(hop.fades for hop in scenario.hops)
    return values | {"start": "threshold"} if centralised or scenario.media or fades else values


def _reach(scenario: Scenario, budgets: bool) -> float:
    """Roughly how many steps a decision matters for: the delay, and the wait between packets."""
    prices = route_prices(scenario, np.array([hop.price for hop in scenario.hops]))
    # This is the best mean interval for a random walk.
    waits = np.sqrt(6 * prices / ObservationLayout(scenario).gain_scale).tolist()
    sharing = Counter(link.hop for link in scenario.links)
    for index, link in enumerate(scenario.links):
        if budgets and (budget := scenario.hops[link.hop].budget):
            waits[index] = scenario.horizon * sharing[link.hop] / budget
    pairs = zip(waits, scenario.links, strict=True)
    return min(
        max(float(wait) + link.delay_to_controller for wait, link in pairs), scenario.horizon
    )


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
        return checked_count(
            key, int(value) if isinstance(value, float) and value.is_integer() else value
        )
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
