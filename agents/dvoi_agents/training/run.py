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
from dvoi_agents.training.validation import Validation, best_entry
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
        self.history: list[dict[str, Any]] = []
        self.baselines: dict[str, float] = {}
        self.verdict: dict[str, Any] | None = None
        self.best_weights: dict[str, Array] = {}
        self.seconds = {"training": 0.0, "environment": 0.0}

    def complete(self, resuming: bool) -> None:
        learner, folder = self.learner, self.folder
        with isolated(), progress_bar("Training", lasting=True) as bar:

            def show_steps(done: int) -> None:
                bar.show(done / learner.steps)

            def show_cost() -> None:
                bar.note(f"best validation cost {self._best()['cost']:.6g}")

            show_steps(0)
            self._clock = time.thread_time()
            if resuming and folder.holds(files.CHECKPOINT):
                self._restore()
            else:
                self._begin()
            learner.set_scale(np.array(self.history[0]["prices"]))
            logs = TensorBoardOutputFormat(str(folder.path / files.TENSORBOARD))
            with closing(logger := Logger(None, [logs])):
                learner.model.set_logger(logger)
                while (done := learner.done) < learner.steps:
                    show_cost()
                    learner.learn(len(self.history), self._end_of_leg(done), show_steps)
                    self._checkpoint()
                    self._log(logger)
            show_steps(learner.steps)
            show_cost()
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

    def _end_of_leg(self, done: int) -> int:
        rollout, steps = self.learner.rollout, self.learner.steps
        longest = _LONGEST_LEG * (2 if self.scenario.media else 1)
        rollouts = max(4, -(-min(steps // _LEGS, longest) // rollout))
        return min(done + rollouts * rollout, steps)

    def _checkpoint(self) -> None:
        learner, snapshot = self.learner, self.learner.snapshot()
        if self.history:
            # A tuned start leaves only small gains, which the usual episodes may not show.
            late = self.settings.tuned and 2 * learner.done > learner.steps
            best_cost = self._best()["cost"] if late else -np.inf
            entry = self.validation.measure(snapshot, learner.prices, look_again_below=best_cost)
        else:  # the scenario's prices may be far from those that meet its budgets
            entry = self.validation.measure(snapshot, learner.prices, tries=40)
            learner.prices = np.array(entry["prices"])
        self.history.append(entry := {"steps": learner.done, **entry})
        if self._best() is entry:
            best = snapshot(np.array(entry["prices"]))
            self.best_weights = best.network.weights | {"thresholds": best.thresholds}
            if self.scenario.media:
                self.best_weights["sharpness"] = np.array(best.sharpness)

        self.seconds["training"] += time.thread_time() - self._clock
        self.seconds["environment"] += learner.env.seconds
        self._clock, learner.env.seconds = time.thread_time(), 0.0
        notes = json.dumps({"history": self.history, "seconds": self.seconds})
        arrays = {f"best/{name}": array for name, array in self.best_weights.items()}
        self.folder.write_arrays(
            files.CHECKPOINT, learner.state() | arrays | {"notes": np.array(notes)}
        )
        self._publish(finished=False)

    def _restore(self) -> None:
        arrays = self.folder.read_arrays(files.CHECKPOINT)
        try:
            self.learner.restore(arrays)
            if self.learner.guide:  # as it was tuned when the run began
                self.learner.guide = self.folder.read_record()["guide"]
            notes = json.loads(str(arrays["notes"]))
            self.history, self.seconds = notes["history"], notes["seconds"]
        except (KeyError, ValueError, TypeError, RuntimeError) as error:
            raise self.folder.damaged(files.CHECKPOINT, error) from None
        self.best_weights = {
            name.removeprefix("best/"): array
            for name, array in arrays.items()
            if name.startswith("best/")
        }

    def _publish(self, finished: bool) -> None:
        self.folder.write_arrays(files.WEIGHTS, self.best_weights)
        self.folder.write_record(self._record(finished))

    def _log(self, logger: Logger) -> None:
        entry = self.history[-1]
        for key in ("excess_cost", "staleness_cost", "diverged"):
            logger.record(f"validation/{key}", entry[key])
        for index, hop in enumerate(self.scenario.hops):
            logger.record(f"transmissions/{hop.name}", entry["transmissions"][index])
            logger.record(f"price/{hop.name}", entry["prices"][index])
        logger.dump(entry["steps"])

    def _best(self) -> dict[str, Any]:
        return best_entry(self.history, self.settings)

    def _record(self, finished: bool) -> dict[str, Any]:
        seed, guide = self.settings.seed, self.learner.guide
        return {
            "format": max(3 if guide else 2 if self.settings.tuned else 1, self.scenario.format),
            "command": self.settings.command(self.scenario),
            "finished": finished,
            "note": self._note() if self.history else None,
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
            "best": self._best() if self.history else None,
            "history": self.history,
            "features": self.learner.env.features,
        } | ({"guide": guide} if guide else {})

    def _note(self) -> str | None:
        """What a reader of this run's results has to know."""
        best, notes = self._best(), []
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
