"""Figures of the closed loops."""

from collections.abc import Iterator

import numpy as np

from koopfoam.report.results import Results
from koopfoam.report.style import (
    BLACK,
    COLOURS,
    GREY,
    Picture,
    legend,
    logarithmic,
    panels,
    picture,
)
from koopfoam.study.loop import objectives
from koopman.trajectory import Trajectory

_MOST_TRACKED = 4
_WINDOW = 10  # units of time, as in the paper, unless the task is too short for that


def loops(results: Results, task: str) -> Iterator[Picture]:
    settings, runs = results.study.tasks[task], results.loops(task)
    reference = objectives.references(settings, results.layout)
    free = results.run("baseline").window(0, results.layout.steps(settings.duration) + 1)
    shown = list(reference)
    if len(shown) > _MOST_TRACKED:
        shown = list(dict.fromkeys([*results.leading, *shown]))[:_MOST_TRACKED]
    for name, run in runs.items():
        figure, axes = panels(len(shown) + 1, height=1.5 if len(shown) > 1 else 1.7, sharex=True)
        for one, observation in zip(axes[:, 0], shown, strict=False):
            one.plot(free.times, free.column(observation), color=GREY, lw=1, label="no control")
            one.plot(run.times, run.column(observation), lw=1.8, label=name)
            if observation in reference:
                one.plot(run.times, reference[observation], "--", c=BLACK, lw=1, label="reference")
            one.set_ylabel(observation)
        several = len(run.input_names) > 1
        for index, label in enumerate(run.input_names):
            colour = COLOURS[(index + 1) % len(COLOURS)]
            held = np.append(run.column(label), run.column(label)[-1])
            axes[-1, 0].step(run.times, held, where="post", c=colour, lw=1, label=label * several)
        axes[-1, 0].set(xlabel="time", ylabel="inputs" if several else run.input_names[0])
        legend(figure, axes)
        yield picture(figure, f"Task {task}, controller {name}.")
    if len(runs) > 1:
        yield _running_cost(results, task, runs, free)
    if results.study.plant == "van_der_pol":
        yield _phase_plane(results, runs, free)


def _running_cost(
    results: Results, task: str, runs: dict[str, Trajectory], free: Trajectory
) -> Picture:
    layout, settings = results.layout, results.study.tasks[task]
    problem = objectives.scoring(settings, layout)
    targets = np.column_stack(list(objectives.references(settings, layout).values()))
    width = layout.steps(_WINDOW if settings.duration > 5 * _WINDOW else settings.duration / 10)
    figure, ((one,),) = panels(1, height=2.4)
    for name, run in [*runs.items(), ("no control", free)]:
        errors = (run.observations[:, problem.tracked] - targets) ** 2 @ problem.weights
        cost = np.convolve(errors, np.full(width, layout.interval), "valid")
        one.plot(run.times[width - 1 :], cost, label=name, color=GREY if run is free else None)
    one.set(xlabel="time", ylabel="tracking cost")
    logarithmic(one)
    legend(figure, [one])
    span = width * layout.interval
    return picture(
        figure, f"Task {task}: the tracking cost over a moving window of length {span:g}."
    )


def _phase_plane(results: Results, runs: dict[str, Trajectory], free: Trajectory) -> Picture:
    figure, ((one,),) = panels(1, height=3.6)
    one.plot(*free.observations.T, color=GREY, label="no control")
    for name, run in runs.items():
        one.plot(*run.observations.T, label=name)
    one.plot(*free.observations[0], "o", color=BLACK, label="start")
    one.set(xlabel=free.observation_names[0], ylabel=free.observation_names[1], aspect="equal")
    legend(figure, [one])
    return picture(figure, "The same runs in the phase plane.")
