"""Run without control, to the state from which every other run starts."""

from koopfoam.files.folders import atomic_folder
from koopfoam.files.trajectories import write_trajectory
from koopfoam.plants.base import Timing
from koopfoam.study.jobs.job import Job
from koopfoam.study.jobs.result import Record
from koopfoam.study.jobs.subject import Subject, solver_record
from koopfoam.study.jobs.venue import Venue
from koopfoam.study.loop.scheduled import spin_up


class SpinUpJob(Job):
    products = [".csv", ".state"]

    subject: Subject
    timing: Timing

    @property
    def simulated(self) -> int:
        return self.subject.layout.steps(self.timing.spin_up + self.timing.kick)

    def run(self, venue: Venue) -> Record:
        rig = self.subject.rig(venue)
        with atomic_folder(self.result.path(".state")) as state:
            run = spin_up(rig, self.timing, state, venue)
        write_trajectory(run, self.result.path(".csv"))
        return solver_record(rig)
