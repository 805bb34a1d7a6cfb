"""Play a schedule of inputs: for training, for validation, or at rest as the baseline."""

from typing import Self

from koopfoam.files.text import digest
from koopfoam.files.trajectories import write_trajectory
from koopfoam.study.jobs.job import Job
from koopfoam.study.jobs.result import Record, Result, changed
from koopfoam.study.jobs.subject import Subject, solver_record
from koopfoam.study.jobs.venue import Venue
from koopfoam.study.loop.checkpoints import Recording
from koopfoam.study.loop.excitation import Recipe
from koopfoam.study.loop.run_files import read_run, write_steps
from koopfoam.study.loop.scheduled import play


class SimulateJob(Job):
    """`inputs` is the digest of the schedule that `recipe` gives."""

    products = [".csv"]
    incidental = {"recipe"}

    subject: Subject
    start: Result
    recipe: Recipe
    inputs: str
    initial_state: int = 0  # of a plant that has several. The first is the spun-up one

    @classmethod
    def of(cls, name: str, subject: Subject, start: Result, recipe: Recipe) -> Self:
        inputs, initial_state = recipe.schedule(subject.layout)
        return cls(
            result=Result(name=name),
            subject=subject,
            start=start,
            recipe=recipe,
            inputs=digest(inputs.tolist()),
            initial_state=initial_state,
        )

    @property
    def simulated(self) -> int:
        return self.recipe.steps

    @property
    def rule(self) -> str:
        folder = self.result.name.partition("/")[0]
        return {"training": "train", "validation": "test_run"}.get(folder, "baseline")

    def run(self, venue: Venue) -> Record:
        rig, layout = self.subject.rig(venue), self.subject.layout
        inputs, _ = self.recipe.schedule(layout)
        if digest(inputs.tolist()) != self.inputs:
            raise changed("The file of its inputs")
        if checkpoint := venue.resume(rig):
            recording = checkpoint.recording
            plant = rig.restored(checkpoint.state, recording.previous)
        elif initial_state := self.initial_state % rig.starts:
            plant = rig.initial(initial_state)
            recording = Recording.starting(layout, plant.first_sample())
        else:
            plant = rig.restored(self.start.path(".state"), layout.rest)
            history = read_run(self.start.path(".csv"), layout)
            recording = Recording.starting(layout, history.observations[-1])
        with plant:
            if scored := self.rule == "baseline":
                plant.record_steps()
            pace = play(rig, plant, recording, inputs, venue)
        if scored:
            write_steps(recording, self.result.path(".steps.csv"))
        write_trajectory(recording.trajectory(), self.result.path(".csv"))
        return {"seconds_per_interval": pace} | solver_record(rig)
