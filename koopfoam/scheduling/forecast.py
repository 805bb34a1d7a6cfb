"""How far a running study has got, and how long the rest will take."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from statistics import median
from typing import NamedTuple

from koopfoam.files.text import read_json
from koopfoam.scheduling.schedule import Entry, Schedule

# In seconds, on one core, until a job has shown its own pace.
_CELL_AND_STEP = 2e-6
_START = 0.1
_INTERVAL = 2e-3  # of a built-in equation
_OTHERWISE = {"fit": 4.0, "report": 8.0}
_JOB = 1.5

_WORDS = {
    "mesh": "mesh",
    "spin_up": "spin-up",
    "train": "training run",
    "test_run": "validation run",
    "fit": "model",
    "baseline": "run without control",
    "control": "closed loop",
    "report": "report",
}


class Standing(NamedTuple):
    """The `share` of the work that is done. The `seconds` left are unknown before the mesh is."""

    share: float
    seconds: float | None
    finished: int
    running: list[str]


class Forecast:
    """For the jobs `stems` of a `schedule`, which share that many `cores` from the time `began`."""

    def __init__(
        self, schedule: Schedule, stems: Sequence[str], cores: int | None, began: float
    ) -> None:
        self._name, self._cores, self._began = schedule.folder.name, cores or len(stems), began
        self._entries = {stem: schedule.entries[stem] for stem in stems}
        self._finished: set[str] = set()
        self._paces: dict[str, float] = {}  # measured, over the guess

    def overview(self) -> str:
        counts = Counter(entry.rule for entry in self._entries.values())
        parts = [_counted(counts[rule], word) for rule, word in _WORDS.items() if counts[rule]]
        return f"{self._name}: {', '.join(parts) or _counted(len(self._entries), 'job')}."

    def look(self) -> Standing:
        guesses = {stem: _guess(entry) for stem, entry in self._entries.items()}
        done, running = dict.fromkeys(self._finished, 1.0), []
        for stem in self._entries.keys() - self._finished:
            result, intervals = self._entries[stem].result, self._entries[stem].load.intervals
            with suppress(OSError):
                if result.path(".json").stat().st_mtime >= self._began - 1 and result.current:
                    self._finished.add(stem)
                    done[stem] = 1.0
            if stem not in done and result.work.exists():
                running.append(result.name)
                with suppress(OSError):
                    progress = read_json(result.work / "progress.json")
                    done[stem] = min(progress["done"] / intervals, 1)
                    self._paces[stem] = progress["pace"] * intervals / guesses[stem]
        usual = median(self._paces.values()) if self._paces else 1.0
        whole = {
            stem: guesses[stem] * (self._paces.get(stem, usual) if entry.load.intervals else 1)
            + _JOB
            for stem, entry in self._entries.items()
        }
        left = {stem: seconds * (1 - done.get(stem, 0)) for stem, seconds in whole.items()}
        sized = all(entry.load.cells for entry in self._entries.values() if entry.load.steps)
        share = 1 - sum(left.values()) / sum(whole.values()) if sized else 0
        return Standing(
            share, self._end(left) if sized else None, len(self._finished), sorted(running)
        )

    def _end(self, left: dict[str, float]) -> float:
        """Each job takes the cores that come free first, once what it needs is there."""
        free, ready = [0.0] * self._cores, dict[str, float]()
        for stem, entry in self._entries.items():
            if left[stem]:
                free.sort()
                ranks = min(entry.load.ranks, self._cores)
                needed = (ready.get(name, 0) for names in entry.needs.values() for name in names)
                end = ready[f"{stem}.json"] = max(free[ranks - 1], *needed, 0) + left[stem]
                free[:ranks] = [end] * ranks
        return max(free)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(5 * round(seconds / 5), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _guess(entry: Entry) -> float:
    load = entry.load
    if not load.steps:
        return _OTHERWISE.get(entry.rule, 0) + _INTERVAL * load.intervals
    return _CELL_AND_STEP * load.cells * load.steps / load.ranks + _START * load.starts


def _counted(count: int, word: str) -> str:
    if count == 1:
        return f"1 {word}"
    head, space, rest = word.partition(" without")
    return f"{count} {head}{'es' if head.endswith('sh') else 's'}{space}{rest}"
