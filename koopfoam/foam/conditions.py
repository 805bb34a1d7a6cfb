"""The boundary conditions through which inputs act."""

from koopfoam.foam.control import Actuator
from koopfoam.foam.dictionaries import Entries
from koopman.errors import UserError, suggest

ROTATING = "rotatingWallVelocity"
PLAIN_WALLS = ("noSlip", "fixedValue", "movingWallVelocity")


def acting_condition(actuator: Actuator, own: Entries) -> Entries:
    """The boundary condition through which `actuator` acts, given the patch's `own`."""
    kind = actuator.type or own["type"]
    if actuator.entry == "omega" and kind in PLAIN_WALLS:
        kind = ROTATING
    same = own if kind == own["type"] else {}
    entries = {k: v for k, v in same.items() if k != "value" and "nonuniform" not in v}
    entries |= {"type": kind} | actuator.model_dump(include={"origin", "axis"}, exclude_none=True)
    if kind == ROTATING and not {"origin", "axis"} <= set(entries):
        raise UserError(
            f"The patch {actuator.patch} is a {own['type']} wall. To turn it, add "
            "`origin: [x, y, z]` and `axis: [x, y, z]`."
        )
    if same and actuator.entry not in same:
        raise UserError(
            f"The {kind} condition on {actuator.patch} has no entry '{actuator.entry}'. Give a "
            f"`type` that has, or another entry. {suggest(actuator.entry, set(entries) - {'type'})}"
        )
    # The case may keep the entry's own settings in a dictionary that OpenFOAM would read first.
    return entries | {f"{actuator.entry}Coeffs": {}} if same else entries
