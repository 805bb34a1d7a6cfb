"""The data that a model of a study is fitted to, and the fit itself."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from koopfoam.files.settings import blaming
from koopfoam.plants.base import Layout
from koopfoam.study.loop.excitation import generator
from koopfoam.study.settings.schema import MAX_DELAYS, ModelSettings, Study
from koopman.dictionaries import Dictionary
from koopman.errors import UserError
from koopman.fitting import fit, reduced_size
from koopman.levels import Levels
from koopman.lifting import Lifting, Scaling
from koopman.model import Model
from koopman.periods import period
from koopman.reduction import COMPONENTS
from koopman.regression import Regression
from koopman.trajectory import Array, Trajectory, positions

# Of a model for calming.
_MEMORY = 1.1  # periods that its delays cover
_MOST_TERMS = 400
_RIDGE = 1.0  # it fades in the loop


def model_levels(settings: ModelSettings, layout: Layout) -> dict[str, list[float]]:
    """The levels of each input that get a matrix: the plant's, unless the model has its own."""
    own = settings.levels
    given = dict.fromkeys(layout.inputs, own) if isinstance(own, list) else own
    positions(list(given), list(layout.inputs), "input")
    return {name: given.get(name, spec.levels) for name, spec in layout.inputs.items()}


def chosen_data(
    runs: Sequence[Trajectory], settings: ModelSettings, layout: Layout
) -> list[Trajectory]:
    """The part of `runs` that `data` and `pairs_per_level` leave to a model."""
    if settings.data:
        share = settings.data / layout.interval / sum(len(run.inputs) for run in runs)
        runs = [run.window(0, 1 + round(share * len(run.inputs))) for run in runs]
    if not settings.pairs_per_level:
        return list(runs)
    # The first so many pairs at each level, each with the history that its delays need.
    anchors = Levels(list(model_levels(settings, layout).values()))
    delays = 0 if settings.delays == "auto" else settings.delays
    room, pieces = np.full(len(anchors.anchors), settings.pairs_per_level), []
    for run in runs:
        taken = np.zeros(len(run.inputs), dtype=bool)
        for step, level in list(enumerate(anchors.weights(run.inputs).argmax(axis=1)))[delays:]:
            taken[step] = room[level] > 0
            room[level] -= 1
        edges = np.flatnonzero(np.diff(taken, prepend=False, append=False)).reshape(-1, 2)
        pieces += [run.window(first - delays, stop + 1) for first, stop in edges]
    return pieces


def noise_sizes(runs: Sequence[Trajectory], noise: float) -> Array:
    """(p,): the standard deviation of each sensor's noise."""
    return noise * np.vstack([run.observations for run in runs]).std(axis=0)


def as_measured(runs: Sequence[Trajectory], noise: float, seed: int) -> list[Trajectory]:
    """`runs` as noisy sensors would have recorded them."""
    sizes = noise_sizes(runs, noise)
    draws = (
        generator(seed, "training noise", index).standard_normal(run.observations.shape)
        for index, run in enumerate(runs)
    )
    pairs = zip(runs, draws, strict=True)
    return [replace(run, observations=run.observations + sizes * draw) for run, draw in pairs]


def fit_model(runs: Sequence[Trajectory], settings: ModelSettings, layout: Layout) -> Model:
    options = settings.model_dump(exclude={"data", "pairs_per_level", "levels", "purpose"})
    if settings.purpose == "calm":
        seen = tuple(settings.observations or layout.observations)
        options |= _calming(settings, [run.select(run.input_names, seen) for run in runs])
    return fit(runs, levels=model_levels(settings, layout), **options)


def _calming(settings: ModelSettings, runs: Sequence[Trajectory]) -> dict[str, Any]:
    """One linear model, whose delays reach back over about a period, as far as the data allow."""
    least = smallest_lifting(settings, runs[0].input_names, runs[0].observation_names)
    per_delay, pairs = least.size - 1 + len(least.input_names), sum(len(run.inputs) for run in runs)
    spare = 0.8 * pairs - per_delay - 1 - len(runs)  # a fifth more pairs than terms
    affordable = min(spare / (per_delay + len(runs)), _MOST_TERMS / per_delay, MAX_DELAYS)
    delays = max(1, int(min(round(_MEMORY * period(runs)), affordable)))
    return {
        "order": 1,
        "form": "appended",
        "delays": delays if settings.delays == "auto" else settings.delays,
        "ridge": _RIDGE if settings.ridge is None else settings.ridge,
        "components": "auto" if settings.components is None else settings.components,
    }


def keeping(settings: ModelSettings, study: Study, layout: Layout) -> ModelSettings:
    """A model that reduces its observations keeps those that the aims name, if they are few."""
    reduced = smallest_lifting(settings, list(layout.inputs), layout.observations)
    measured = settings.observations or layout.observations
    named = [n for n in measured if any(n in task.named for task in study.tasks.values())]
    if settings.keep or len(reduced.observation_names) == len(measured) or len(named) > COMPONENTS:
        return settings
    return settings.model_copy(update={"keep": named})


def shortage(settings: ModelSettings, layout: Layout, runs: Sequence[Trajectory]) -> str | None:
    """What the inputs of `runs` leave a model short of. Raises if it is past a limit on size."""
    lifting = smallest_lifting(settings, list(layout.inputs), layout.observations)
    delays = lifting.delays
    levels = Levels(list(model_levels(settings, layout).values()))
    if settings.data and layout.steps(settings.data) > sum(len(run) for run in runs):
        raise UserError(f"data: {settings.data:g} is more than there is. Train for longer.")
    inputs = np.vstack([run.inputs[delays:] for run in chosen_data(runs, settings, layout)])
    form = "appended" if settings.purpose == "calm" else settings.form
    return Regression(layout.interval, lifting, levels, form).shortage(inputs)


def smallest_lifting(
    settings: ModelSettings, inputs: Sequence[str], observations: Sequence[str]
) -> Lifting:
    """One of the size of the least that `settings` allow."""
    order = 1 if settings.order == "auto" else settings.order
    delays = 0 if settings.delays == "auto" else settings.delays
    with blaming("observations"):
        positions(names := settings.observations or observations, observations, "observation")
    automatic = "auto" in (settings.order, settings.delays)
    if count := reduced_size(settings.components, len(names), automatic, settings.terms):
        names = names[: count + len(settings.keep)]
    unit = Scaling(np.zeros(1), np.ones(1))
    dictionary = Dictionary(settings.dictionary, order, tuple(settings.terms))
    return Lifting(dictionary, delays, inputs, names, unit, unit, unit)
