"""Short runs that learn something about a plant."""

import numpy as np

from koopfoam.plants.rig import Rig

_PATIENCE = (2, 20)  # intervals, until an input has had an effect


def idle_inputs(rig: Rig) -> list[str]:
    """The inputs that leave every observation as it would have been at rest."""
    layout, idle = rig.layout, list(rig.layout.inputs)
    low, high = layout.levels.lowest, layout.levels.highest
    farthest = np.where(high - layout.rest >= layout.rest - low, high, low)
    for steps in _PATIENCE:
        if not idle:
            break
        free = rig.initial().run(np.tile(layout.rest, (steps, 1)))
        for name in list(idle):
            moved = np.where([other == name for other in layout.inputs], farthest, layout.rest)
            if not np.allclose(
                rig.initial().run(np.tile(moved, (steps, 1))), free, rtol=1e-12, atol=0
            ):
                idle.remove(name)
    return idle
