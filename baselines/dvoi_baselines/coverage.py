"""What an exact method understands, so that it never calls a figure exact for anything else."""

from typing import NamedTuple

from dvoi_gym.scenario import Scenario


class Coverage(NamedTuple):
    """The keys that a method accounts for, or checks by itself, separated by spaces."""

    hop_keys: str
    loop_keys: str

    def gap(self, scenario: Scenario) -> str | None:
        """Names a key in use that is not covered, if there is one."""
        used = [hop for hop, links in zip(scenario.hops, scenario.hop_links, strict=True) if links]
        for tables, covered in ((used, self.hop_keys), (scenario.loop_tables, self.loop_keys)):
            for table in tables:
                if key := next((k for k in table.keys_in_use() if k not in covered.split()), None):
                    kind = type(table).__name__.lower()
                    return f"{kind} {table.name!r} sets {key}, which this method does not cover"
        return None


LQG_KEYS = "name A B C W V Q R Qf x0_mean x0_cov dt route count inputs Qe Re G N D"
"""The keys of a loop that is no more than its `LoopDesign`, its route and its kind of inputs."""
