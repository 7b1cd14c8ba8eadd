"""The course of a run: learn a leg, validate, save, and again."""

import json
import platform
import time
from contextlib import closing
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

import dvoi_gym
from dvoi_agents.runs import folder as files
from dvoi_agents.runs.folder import RunFolder
from dvoi_agents.runs.loading import read_scheduler
from dvoi_agents.runs.verdict import is_beaten, verdict_text
from dvoi_agents.training.curve import learning_curve
from dvoi_agents.training.learner import Learner, isolated
from dvoi_agents.training.settings import Settings
from dvoi_agents.training.validation import Validation
from dvoi_gym.plots.style import rendered
from dvoi_gym.scenario import Scenario
from dvoi_gym.simulator.seeding import Purpose, reserved_seed
from dvoi_gym.support.arrays import Array
from dvoi_gym.support.progress import progress_bar

_LEGS = 10
_LONGEST_LEG = 2_000_000
_LIBRARIES = ("stable-baselines3", "torch", "gymnasium", "numpy", "scipy", "numba")


class Run:
    """The checkpoint holds everything. The weights and the record are written from it."""

    def __init__(
        self, scenario: Scenario, settings: Settings, features: list[str], folder: RunFolder
    ) -> None:
        self.scenario, self.settings, self.folder = scenario, settings, folder
        with isolated():
            self.learner = Learner(scenario, settings, features)
        self.validation = Validation(self.learner)
        self.baselines: dict[str, float] = {}
        self.verdict: dict[str, Any] | None = None
        self.best_weights: dict[str, Array] = {}
        self.seconds = {"training": 0.0, "environment": 0.0}

    def complete(self, resuming: bool) -> None:
        learner, folder = self.learner, self.folder
        with isolated(), progress_bar("Training", lasting=True) as bar:
            bar.show(0)
            self._clock = time.thread_time()
            if resuming and folder.holds(files.CHECKPOINT):
                self._restore()
            else:
                self._begin()
            learner.set_scale(np.array(self.validation.history[0]["prices"]))
            logs = TensorBoardOutputFormat(str(folder.path / files.TENSORBOARD))
            with closing(logger := Logger(None, [logs])):
                learner.model.set_logger(logger)
                while learner.done < learner.steps:
                    bar.note(self._news())
                    learner.learn(len(self.validation.history), self._end_of_leg(), bar.show)
                    self._checkpoint()
                    self._log(logger)
            bar.show(1)
            bar.note(self._news())
        self._publish(finished=False)  # a resumed run may have stopped before it wrote its weights
        self.baselines = self.validation.baselines()
        self.verdict = self.validation.verdict(read_scheduler(folder), self.baselines)
        figure = learning_curve(self.scenario, self._record(finished=True))
        folder.write(files.CURVE, rendered(figure, "png"))
        self._publish(finished=True)

    def _begin(self) -> None:
        self.folder.clear()
        # The record comes first: it marks the folder as a run, which --resume can take up.
        (self.folder.path / files.SCENARIO).unlink(missing_ok=True)
        self.folder.write_record(self._record(finished=False))
        self.scenario.save(self.folder.path / files.SCENARIO)
        self._checkpoint()

    def _end_of_leg(self) -> int:
        rollout, steps = self.learner.rollout, self.learner.steps
        longest = _LONGEST_LEG * (2 if self.scenario.media else 1)
        rollouts = max(4, -(-min(steps // _LEGS, longest) // rollout))
        return min(self.learner.done + rollouts * rollout, steps)

    def _checkpoint(self) -> None:
        learner, entry = self.learner, self.validation.measure()
        if not self.validation.history:
            learner.prices = np.array(entry["prices"])
        self.validation.history.append(entry)
        if self.validation.best() is entry:
            best = learner.snapshot()(np.array(entry["prices"]))
            self.best_weights = best.network.weights | {"thresholds": best.thresholds}
            if self.scenario.media:
                self.best_weights["sharpness"] = np.array(best.sharpness)

        self.seconds["training"] += time.thread_time() - self._clock
        self.seconds["environment"] += learner.env.seconds
        self._clock, learner.env.seconds = time.thread_time(), 0.0
        notes = json.dumps({"history": self.validation.history, "seconds": self.seconds})
        arrays = {f"best/{name}": array for name, array in self.best_weights.items()}
        self.folder.write_arrays(
            files.CHECKPOINT, learner.state() | arrays | {"notes": np.array(notes)}
        )
        self._publish(finished=False)

    def _restore(self) -> None:
        arrays = self.folder.read_arrays(files.CHECKPOINT)
        with self.folder.reading(files.CHECKPOINT):
            self.learner.restore(arrays)
            if self.learner.guide:  # as it was tuned when the run began
                self.learner.guide = self.folder.read_record()["guide"]
            notes = json.loads(str(arrays["notes"]))
            self.validation.history, self.seconds = notes["history"], notes["seconds"]
        best = (name for name in arrays if name.startswith("best/"))
        self.best_weights = {name.removeprefix("best/"): arrays[name] for name in best}

    def _publish(self, finished: bool) -> None:
        self.folder.write_arrays(files.WEIGHTS, self.best_weights)
        self.folder.write_record(self._record(finished))

    def _log(self, logger: Logger) -> None:
        entry = self.validation.history[-1]
        for key in ("excess_cost", "staleness_cost", "diverged"):
            logger.record(f"validation/{key}", entry[key])
        for index, hop in enumerate(self.scenario.hops):
            logger.record(f"transmissions/{hop.name}", entry["transmissions"][index])
            logger.record(f"price/{hop.name}", entry["prices"][index])
        logger.dump(entry["steps"])

    def _news(self) -> str:
        return f"best validation cost {self.validation.best()['cost']:.6g}"

    def _record(self, finished: bool) -> dict[str, Any]:
        seed, guide, history = self.settings.seed, self.learner.guide, self.validation.history
        return {
            "format": max(3 if guide else 2 if self.settings.tuned else 1, self.scenario.format),
            "command": self.settings.command(self.scenario),
            "finished": finished,
            "note": self._note() if history else None,
            "settings": asdict(self.settings),
            "seeds": {
                "training": reserved_seed(Purpose.TRAINING, seed),
                "validation": self.validation.seed,
                "calibration": self.validation.calibration_seed,
            },
            "versions": {
                "dvoi-gym": dvoi_gym.__version__,
                "python": platform.python_version(),
                **{name: version(name) for name in _LIBRARIES},
            },
            "cpu_seconds": {key: round(value, 2) for key, value in self.seconds.items()},
            "validation_episodes": self.validation.episodes,
            "baselines": self.baselines,
            "verdict": self.verdict,
            "best": self.validation.best() if history else None,
            "history": history,
            "features": self.learner.env.features,
        } | ({"guide": guide} if guide else {})

    def _note(self) -> str | None:
        """What a reader of this run's results has to know."""
        best, notes = self.validation.best(), []
        if best["steps"] == 0:
            plain = not (self.settings.budgets or self.settings.tuned)
            start = "dVoI" if plain else "a threshold rule"
            start = self.settings.start if self.learner.guide else start
            notes.append(
                f"no checkpoint clearly beat the start, so this scheduler is {start}, untrained"
            )
        if self.verdict and is_beaten(self.verdict):
            notes.append(verdict_text(self.verdict))
        if self.settings.budgets:
            better = [name for name, cost in self.baselines.items() if cost < best["cost"]]
            notes += [f"{name} is better than this scheduler in validation" for name in better]
        if best["overrun"]:
            notes.append("no checkpoint kept within the budgets")
        if best["diverged"]:
            notes.append(f"{best['diverged']:.1%} of the validation episodes diverged")
        return "; ".join(notes) or None
