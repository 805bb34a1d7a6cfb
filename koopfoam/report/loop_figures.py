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
from koopfoam.study.loop import objectives, scores
from koopman.trajectory import Trajectory

_MOST_TRACKED = 4
_WINDOW = 10  # units of time, as in the paper, unless the task is too short for that


def loops(results: Results, task: str) -> Iterator[Picture]:
    settings, runs = results.study.tasks[task], results.loops(task)
    reference = objectives.references(settings, results.layout)
    free = results.run(results.uncontrolled(task, "baseline")).window(
        0, results.layout.steps(settings.duration) + 1
    )
    shown = list(dict.fromkeys(settings.named + results.leading * settings.calms))
    if len(shown) > _MOST_TRACKED:
        shown = list(dict.fromkeys([*results.leading, *shown]))[:_MOST_TRACKED]
    for name, run in runs.items():
        figure, axes = panels(len(shown) + 1, height=1.5 if len(shown) > 1 else 1.7, sharex=True)
        for one, observation in zip(axes[:, 0], shown, strict=False):
            one.plot(free.times, free.column(observation), color=GREY, lw=1, label="no control")
            one.plot(run.times, run.column(observation), lw=1.8, label=name)
            if observation in reference:
                one.plot(run.times, reference[observation], "--", c=BLACK, lw=1, label="reference")
            for limit in filter(lambda x: x is not None, settings.limits.get(observation, ())):
                one.axhline(limit, ls=":", c=BLACK, lw=1, label="limit")
            one.set_ylabel(observation)
        several = len(run.input_names) > 1
        for index, label in enumerate(run.input_names):
            colour = COLOURS[(index + 1) % len(COLOURS)]
            held = np.append(run.column(label), run.column(label)[-1])
            style = "steps-post"
            if (own := results.layout.inputs[label]).ramp:
                held, style = np.append(own.rest or 0, run.column(label)), "default"
            axes[-1, 0].plot(run.times, held, ds=style, c=colour, lw=1, label=label * several)
        axes[-1, 0].set(xlabel="time", ylabel="inputs" if several else run.input_names[0])
        legend(figure, axes)
        yield picture(figure, f"Task {task}, controller {name}.")
    if len(runs) > 1 or settings.steady:
        yield _running_cost(results, task, runs, free)
    if results.study.plant == "van_der_pol":
        yield _phase_plane(results, runs, free)


def _running_cost(
    results: Results, task: str, runs: dict[str, Trajectory], free: Trajectory
) -> Picture:
    layout, settings = results.layout, results.study.tasks[task]
    judge = scores.Judge(settings, layout, results.run(results.uncontrolled(task, "uncontrolled")))
    width = layout.steps(_WINDOW if settings.duration > 5 * _WINDOW else settings.duration / 10)
    figure, ((one,),) = panels(1, height=2.4)
    for name, run in [*runs.items(), ("no control", free)]:
        cost = np.convolve(judge.costs(run, layout.rest), np.full(width, layout.interval), "valid")
        one.plot(run.times[width:], cost, label=name, color=GREY if run is free else None)
    one.set(xlabel="time", ylabel="cost")
    if not settings.minimise:
        logarithmic(one)
    legend(figure, [one])
    span = width * layout.interval
    return picture(figure, f"Task {task}: its cost over a moving window of length {span:g}.")


def _phase_plane(results: Results, runs: dict[str, Trajectory], free: Trajectory) -> Picture:
    figure, ((one,),) = panels(1, height=3.6)
    one.plot(*free.observations.T, color=GREY, label="no control")
    for name, run in runs.items():
        one.plot(*run.observations.T, label=name)
    one.plot(*free.observations[0], "o", color=BLACK, label="start")
    one.set(xlabel=free.observation_names[0], ylabel=free.observation_names[1], aspect="equal")
    legend(figure, [one])
    return picture(figure, "The same runs in the phase plane.")
