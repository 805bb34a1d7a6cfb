"""The numbers by which a run is judged."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controllers.objective import Problem
from koopman import fit, spectrum
from koopman.spectra import Spectrum
from koopman.trajectory import Array, Trajectory


def loop_scores(
    run: Trajectory, reference: Mapping[str, Array], problem: Problem, score_from: float
) -> dict[str, Any]:
    """Errors, statistics and the summed cost of the true observations from `score_from` on."""
    first = min(int(np.ceil(score_from / run.interval - 1e-9)), len(run) - 2)
    scored = run.window(first)
    wanted = {name: values[first : len(run)] for name, values in reference.items()}
    targets = np.column_stack([wanted[name] for name in problem.tracked_names])
    previous = run.inputs[first - 1] if first else problem.rest
    tracked = scored.observations[1:, problem.tracked]
    columns = {name: scored.column(name) for name in run.input_names + run.observation_names}
    return {
        "rms_error": {name: _rms(columns[name] - values) for name, values in wanted.items()},
        "reference_rms": {name: _rms(values) for name, values in wanted.items()},
        "cost": float(problem.cost(tracked, targets[1:], scored.inputs, previous)),
        "mean": {name: values.mean() for name, values in columns.items()},
        "spread": {name: values.std() for name, values in columns.items()},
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
