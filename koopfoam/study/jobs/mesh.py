"""Copy and mesh the case, and try its inputs and observations for one time step."""

from pathlib import Path

from koopfoam.files.folders import atomic_folder
from koopfoam.foam.case.control import Control
from koopfoam.foam.case.copying import case_digest
from koopfoam.foam.case.outline import Outline, Overrides
from koopfoam.foam.case.prepared import Prepared
from koopfoam.foam.rehearsal import prepare
from koopfoam.foam.system.installation import Installation
from koopfoam.foam.system.log import Log
from koopfoam.study.jobs.job import Job
from koopfoam.study.jobs.result import Record, changed
from koopfoam.study.jobs.venue import Venue


class MeshJob(Job):
    products = [""]
    incidental = {"source", "outline"}

    source: Path
    outline: Outline  # follows from the rest, in the words of the installed OpenFOAM
    case_digest: str
    control: Control
    overrides: Overrides = {}
    ranks: int = 1

    def run(self, venue: Venue) -> Record:
        with atomic_folder(self.result.path()) as case:
            prepared = self.prepare(venue.foam, case, Log(venue.solver_log.path))
        version = {"openfoam": prepared.version}
        return {"cells": prepared.cells, **version, "versions": version}

    def prepare(self, foam: Installation, case: Path, log: Log) -> Prepared:
        if case_digest(self.source, self.outline.start) != self.case_digest:
            raise changed(self.source)
        return prepare(foam, self.source, self.outline, self.overrides, self.ranks, case, log)
