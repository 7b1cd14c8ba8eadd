"""One scenario's part of the benchmark: the policies, and then the baselines that they need."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial

import dvoi_gym
from dvoi_baselines import NotApplicable
from dvoi_baselines.registry import BASELINES, seeing_no_more
from dvoi_gym.evaluation.policy import Policy
from dvoi_gym.evaluation.rollout import Player
from dvoi_gym.scenario import Scenario
from dvoi_gym.simulator import Simulator
from dvoi_gym.support.errors import UserError
from dvoi_gym.support.messages import counted, printable, shown
from dvoi_gym.support.progress import tell
from dvoi_studies.benchmarking.entries import Entry, run_makers
from dvoi_studies.benchmarking.scores import Field, Measured, information_of_all
from dvoi_studies.benchmarking.suite import contenders
from dvoi_studies.policies import find_policy


class Contest:
    """Creating one matches the patterns. A baseline is made once, even if it is also a row."""

    def __init__(self, scenario: Scenario, entries: Mapping[str, Entry]) -> None:
        self.scenario = scenario
        self._baseline_rows, self._makers = {}, {}
        for label, entry in entries.items():
            if isinstance(entry, str) and entry in BASELINES:
                self._baseline_rows[label] = entry
            else:
                with self._blaming(label):
                    self._makers[label] = run_makers(label, entry, scenario)
        self._policies: dict[str, dict[str, Policy]] = {}
        self._baseline = cache(partial(find_policy, scenario=scenario))

    def prepare(self, deterministic: bool) -> None:
        """Make the policies, and try each for a step. Tuning waits until they have all passed."""
        for label, name in self._baseline_rows.items():
            if not BASELINES[name].tuned:
                with self._blaming(label):
                    self._baseline(name)
        for label, make in self._makers.items():
            with self._blaming(label):
                self._policies[label] = make()
            for run, policy in self._policies[label].items():
                with self._blaming(label, run):
                    self._try(policy, deterministic)

    def run(
        self, episodes: int, seed: int, deterministic: bool, place: str
    ) -> tuple[Field, dict[str, list[Measured]]]:
        """The baselines, and each row's runs. Only a run tells whether a policy is centralised."""
        compare = partial(dvoi_gym.compare, episodes=episodes, seed=seed, keep_episodes=True)

        def measured(name: str, policy: Policy, deterministic: bool) -> Measured:
            title = f"{name} on {self.scenario.name}"  # for warnings
            results = compare(self.scenario, {title: policy}, deterministic=deterministic)
            return Measured.of(name, results[title])

        runs: dict[str, list[Measured]] = {label: [] for label in self._policies}
        for label, policies in self._policies.items():
            tell(f"{place}: running {printable(label)}, {counted(len(policies), 'seed')}")
            for run, policy in policies.items():
                with self._blaming(label, run):
                    runs[label].append(measured(run, policy, deterministic))

        needed = set(self._baseline_rows.values())
        kinds = {BASELINES[name].information for name in needed}
        kinds.update(map(information_of_all, runs.values()))
        needed.update(*(contenders(self.scenario, kind) for kind in kinds))
        field = Field(self.scenario, {}, {})
        # One that cannot be the rival is not run, but the results still say if it does not apply.
        for name in filter({*needed, *seeing_no_more("distributed")}.__contains__, BASELINES):
            try:
                baseline = self._baseline(name)
            except NotApplicable as error:
                for label in (label for label, row in self._baseline_rows.items() if row == name):
                    with self._blaming(label):
                        raise
                field.not_applicable[name] = str(error)
                continue
            if name in needed:
                tell(f"{place}: running {name}")
                field.baselines[name] = measured(name, baseline, True)
        runs |= {label: [field.baselines[name]] for label, name in self._baseline_rows.items()}
        return field, runs

    def _try(self, policy: Policy, deterministic: bool) -> None:
        """The understudy leaves the policy's memory and generators as they were."""
        simulator = Simulator(self.scenario, 2)
        steps = Player(policy, simulator.layout, deterministic).understudy().play(simulator, 0)
        next(steps), next(steps)

    @contextmanager
    def _blaming(self, label: str, run: str | None = None) -> Iterator[None]:
        """Errors inside the user's own code keep their traceback."""
        several = run is not None and len(self._policies[label]) > 1
        culprit = f"policy {shown(label)}"
        place = f"{culprit}{f', run {shown(run)},' * several} on scenario {self.scenario.name!r}"
        try:
            yield
        except UserError as error:
            cause = str(error).removeprefix(f"{culprit}: ")
            stop = "." * (not cause.endswith((".", "?")))
            raise UserError(
                f"{place}: {cause}{stop} No scenario is skipped; to choose them, use --scenario."
            ) from None
        except Exception as error:
            error.add_note(f"This came from {place}.")
            raise
