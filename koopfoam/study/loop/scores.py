"""The numbers by which a run is judged."""

from typing import Any

import numpy as np

from koopfoam.plants.base import Layout
from koopfoam.study.loop import objectives
from koopfoam.study.settings.schema import Task
from koopman.fitting import fit
from koopman.spectra import Spectrum, spectrum
from koopman.trajectory import Array, Trajectory


class Judge:
    """Scores runs on a `task`, for a plant whose spin-up was `uncontrolled`."""

    def __init__(self, task: Task, layout: Layout, uncontrolled: Trajectory) -> None:
        self._task, self._layout = task, layout
        self.problem = objectives.scoring(task, layout)
        free = settled(uncontrolled).observations
        floor = 1e-6 * np.abs(free).max(axis=0) + 1e-150  # for a flow that is steady by itself
        self._spread = np.maximum(free.std(axis=0), floor)
        changes = np.diff(free, axis=0) if len(free) > 1 else 0 * free
        self._change = np.maximum(np.sqrt(np.mean(changes**2, axis=0)), floor)
        self._reference = objectives.references(task, layout)

    def costs(self, run: Trajectory, previous: Array) -> Array:
        """(n - 1,): the cost of each interval of `run`, which follows the input `previous`.

        No model has a say here. `steady` costs the mean squared change, in units of the
        uncontrolled flow's, and a limit the squared excess, in units of that flow's spread.
        """
        problem, first = self.problem, round(run.start / run.interval)
        targets = np.reshape(
            [r[first + 1 : first + len(run)] for r in self._reference.values()], (-1, len(run) - 1)
        )
        seen, steady, limited = run.observations[1:], problem.steady, problem.limited
        changes = np.diff(run.observations[:, steady], axis=0) / self._change[steady]
        excess = (seen[:, limited] - seen[:, limited].clip(*problem.limits.T)) / self._spread[
            limited
        ]
        return (
            problem.stage_costs(seen[:, problem.tracked], targets.T, run.inputs, previous)
            + changes**2 @ problem.steady_weights
            + seen[:, problem.minimised] @ problem.slopes
            + (excess**2).sum(axis=1)
        )

    def scores(self, run: Trajectory, steps: Array) -> dict[str, Any]:
        """The scores from `score_from` on. `steps` (k, 1 + p) has every time step of `run`."""
        task, layout = self._task, self._layout
        first = min(int(np.ceil(task.score_from / run.interval - 1e-9)), len(run) - 2)
        scored, before = run.window(first), np.vstack([layout.rest, run.inputs])
        wanted = {name: values[first:] for name, values in self._reference.items()}

        # Each time step stands for the time since the last, which an adaptive solver varies.
        late = steps[1:, 0] > scored.start + 1e-6 * run.interval
        times, spans = steps[1:, 0][late], np.diff(steps[:, 0])[late]
        interval = np.ceil(times / run.interval - 1e-6).astype(int) - 1
        left = (interval + 1 - times / run.interval)[:, None] * layout.ramps
        inputs = run.inputs[interval] - left * (run.inputs - before[:-1])[interval]
        names = run.input_names + run.observation_names
        fine = dict(zip(names, np.hstack([inputs, steps[1:, 1:][late]]).T, strict=True))

        def mean(values: Array) -> float:
            return float(np.average(values, weights=spans))

        def rms(values: Array) -> float:
            return mean(values**2) ** 0.5

        between = objectives.references_at(task, layout, times)
        return {
            "rms_error": {name: _rms(scored.column(name) - r) for name, r in wanted.items()},
            "rms_error_steps": {name: rms(fine[name] - r) for name, r in between.items()},
            "reference_rms": {name: _rms(values) for name, values in wanted.items()},
            "cost": float(self.costs(scored, before[first]).sum()),
            "mean": {name: mean(values) for name, values in fine.items()},
            "spread": {name: rms(values - mean(values)) for name, values in fine.items()},
            "effort": {name: rms(fine[name] - u.rest) for name, u in layout.inputs.items()},
            "outside": {
                name: mean((fine[name] < low) | (fine[name] > high))
                for name, (low, high) in zip(task.limits, self.problem.limits, strict=True)
            },
        }


def oscillation(times: Array, values: Array) -> dict[str, float]:
    """The mean, amplitude and frequency of a signal, over whole periods if it has any."""
    centred = values - (values.max() + values.min()) / 2
    rising = np.flatnonzero((centred[:-1] < 0) & (centred[1:] >= 0))
    found = {"mean": values.mean(), "amplitude": np.ptp(values) / 2, "frequency": np.nan}
    if len(rising) >= 2:
        share = centred[rising] / (centred[rising] - centred[rising + 1])
        crossings = times[rising] + share * (times[1] - times[0])
        found["frequency"] = (len(rising) - 1) / (crossings[-1] - crossings[0])
        found["mean"] = values[rising[0] + 1 : rising[-1] + 1].mean()
    return found


def settled(uncontrolled: Trajectory) -> Trajectory:
    """The last quarter of a spin-up."""
    return uncontrolled.window(3 * (len(uncontrolled) - 1) // 4)


def free_spectrum(run: Trajectory) -> Spectrum | None:
    """The spectrum of a DMD model of a run at constant input, if the run is long enough."""
    if len(run.inputs) < 2 * (len(run.observation_names) + 1):
        return None
    return spectrum(fit(run, order=1, delays=0, ridge=1e-8), run.inputs[0])


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
