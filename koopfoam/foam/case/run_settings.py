"""The entries that the workflow sets in its copy of a case's `controlDict`."""

import re

from koopfoam.foam.case.outline import Outline
from koopfoam.foam.formats.dictionaries import Entries

# Function objects that only write output or stop the run. Unless observed, they are turned off.
_OUTPUT_ONLY = re.compile(
    r"surfaces|sets|.*[sS]tream[lL]ines?|runTime.*|.*Write|writeObjects|abort|stopAt.*|"
    r".*[pP]robes|forces|forceCoeffs|Curle|timeActivatedFileUpdate"
)


def run_settings(outline: Outline) -> Entries:
    """What every run needs of the controlDict, whatever the user has set."""
    observed = {sensor.function for sensor in outline.sensors}
    functions = {}
    for name, kind in outline.functions.items():
        if name in observed:
            functions[name] = sampling(1 if outline.adaptive else outline.steps_per_interval)
        elif _OUTPUT_ONLY.fullmatch(kind):
            functions[name] = {"enabled": False}
        else:
            functions[name] = {"writeControl": "writeTime", "writeInterval": 1}
    return {
        "startFrom": "startTime",
        "startTime": outline.start,
        "stopAt": "endTime",
        "deltaT": outline.time_step,
        "adjustTimeStep": outline.adaptive,
        "writeControl": "adjustableRunTime" if outline.adaptive else "runTime",
        "writeFormat": "binary",
        "writePrecision": 15,
        "writeCompression": "off",
        "purgeWrite": 2 if outline.adaptive else 0,
        "timeFormat": "general",
        "timePrecision": 12,
        "runTimeModifiable": False,
        "functions": functions,
        "OptimisationSwitches": {"fileHandler": "uncollated"},
    }


def sampling(steps: int) -> Entries:
    """The entries that make a function object write a row every so many time steps."""
    return {
        "enabled": True,
        "timeStart": -1e30,
        "timeEnd": 1e30,
        "writeToFile": True,
        "writePrecision": 15,
        "executeControl": "timeStep",
        "executeInterval": steps,
        "writeControl": "timeStep",
        "writeInterval": steps,
    }
