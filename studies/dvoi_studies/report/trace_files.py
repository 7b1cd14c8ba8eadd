"""The files that `dvoi trace` writes, each by name."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from dvoi_gym.plots import traces
from dvoi_gym.scenario import Scenario
from dvoi_gym.trace import Trace, copies_by_name, find_loops
from dvoi_studies.report import data
from dvoi_studies.report.files import figure_files, figure_names, json_text, utf8_files

_LOOPS_DRAWN = 6

_TRACE_FIGURES = {
    "dvoi": traces.dvoi,
    "aoi": traces.aoi,
    "relative-aoi": traces.relative_aoi,
    "states": traces.states,
    "inputs": traces.inputs,
}


class TraceFiles:
    """The files of a trace of these loops. Without `loops`, all are saved and a few drawn."""

    def __init__(self, scenario: Scenario, loops: Sequence[str] | None = None) -> None:
        self._scenario = scenario
        saved = find_loops(scenario, loops)
        first_copies = [copies[0] for copies in copies_by_name(scenario).values()]
        drawn = first_copies[:_LOOPS_DRAWN] if loops is None else saved
        self._tables = {scenario.loops[index].name: f"{self._stem(index)}.csv" for index in saved}
        self.drawn = [scenario.loops[index].name for index in drawn]
        self._figures = {
            f"{self._stem(index)}-{name}": (draw, scenario.loops[index].name)
            for index in drawn
            for name, draw in _TRACE_FIGURES.items()
            if draw is not traces.inputs or scenario.loops[index].has_input
        }

    @property
    def names(self) -> list[str]:
        return ["trace.json", *self._tables.values(), *figure_names(["schedule", *self._figures])]

    def of(self, runs: Mapping[str, Trace]) -> dict[str, bytes]:
        texts = {
            "trace.json": json_text(data.traces_record(self._scenario, runs, self._tables)) + "\n"
        }
        for loop, file in self._tables.items():
            texts[file] = data.trace_csv({name: run.loops[loop] for name, run in runs.items()})
        files = utf8_files(texts) | figure_files("schedule", traces.schedule(runs))
        for stem, (draw, loop) in self._figures.items():
            files |= figure_files(stem, draw(runs, loop))
        return files

    def _stem(self, index: int) -> str:
        """Safe on any file system and in LaTeX. The number keeps like names apart."""
        letters = unicodedata.normalize("NFKD", self._scenario.loops[index].name)
        words = re.findall("[A-Za-z0-9]+", letters.encode("ascii", "ignore").decode())
        return f"{index + 1}-{'-'.join(words)[:40] or 'loop'}"
