"""Find out, on the user's own installation, whether the live coupling can be trusted."""

import time
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from koopfoam.foam.barriers import BARRIERS
from koopfoam.foam.plant import LivePlant, RestartPlant
from koopfoam.foam.workspace import Workspace
from koopman.errors import UserError

Coupling = Literal["restart", "live", "auto"]

_AGREEMENT = 1e-8
_TRIAL = np.array([1.0, 0.15, 0.7, 0.0])  # places between each input's outer levels


class Choice(NamedTuple):
    """The barrier that works, or else why none does."""

    barrier: str | None = None
    reason: str | None = None


def choose(coupling: Coupling, workspace: Callable[[], Workspace]) -> Choice:
    """Try a few intervals live against restart, each in a new `workspace`.

    Raises if `coupling` is "live" and no barrier works.
    """
    if coupling == "restart":
        return Choice()
    choice = _try_barriers(workspace)
    if coupling == "live" and not choice.barrier:
        raise UserError(f"coupling: live does not work here. {choice.reason} Use auto or restart.")
    return choice


def _try_barriers(workspace: Callable[[], Workspace]) -> Choice:
    first = workspace()
    prepared, layout = first.prepared, first.prepared.layout
    if others := [name for name in layout.inputs if name not in prepared.walls]:
        return Choice(reason=f"It drives only rotating walls, and {others[0]} is none.")
    reasons = {name: barrier.obstacle(prepared.ranks) for name, barrier in BARRIERS.items()}
    if not all(reasons.values()):
        shares = np.column_stack([np.roll(_TRIAL, i) for i in range(len(layout.inputs))])
        schedule = layout.levels.lowest + shares * (layout.levels.highest - layout.levels.lowest)
        began = time.monotonic()
        with RestartPlant(first, layout.rest) as plant:
            expected = np.array([plant.step(inputs) for inputs in schedule])
        patience = 10 + 5 * (time.monotonic() - began)
        size = np.abs(expected).max(axis=0) + 1e-2 * np.abs(expected).max() + 1e-300
    for name in [name for name, reason in reasons.items() if not reason]:
        try:
            with LivePlant(workspace(), layout.rest, name, len(schedule), 1, patience) as live:
                difference = (np.abs(live.run(schedule) - expected) / size).max()
        except (UserError, OSError) as error:
            reasons[name] = " ".join(str(error).split())[:400].rstrip(".")
            continue
        if difference <= _AGREEMENT:
            return Choice(name)
        reasons[name] = f"its observations differ from the restart coupling's by {difference:.1e}"
    return Choice(reason=" ".join(f"The {name} barrier: {why}." for name, why in reasons.items()))
