"""Check that a table is evenly sampled, give or take a logger's jitter."""

import numpy as np

from koopfoam.files.sheets.times import Clock
from koopman.errors import UserError, notify

_EXACT = 0.02  # of the interval
_MOST_JITTER = 0.5
_MOST_IRREGULAR = 0.2  # of the steps


def sampling(clock: Clock) -> tuple[float, np.ndarray]:
    """The interval, and (n - 1,) which steps keep to it."""
    path, steps = clock.column.path, np.diff(clock.times)
    if not (steps > 0).any():
        raise UserError(f"{path}: the time must rise over at least two rows.")
    if np.ptp(steps) <= _EXACT * steps.min():  # as in most files
        return float(f"{steps.mean():.10g}"), np.ones(len(steps), dtype=bool)
    rising = steps[steps > 0]
    usual = np.quantile(rising[:: 1 + len(rising) // 50_000], 0.5, method="lower")
    misses = np.abs(steps / usual - 1)
    regular = misses <= _EXACT
    if not regular.all() and (tolerance := _jitter(steps[misses < _MOST_JITTER] / usual)):
        regular = misses <= tolerance
    irregular = np.flatnonzero(~regular & np.isfinite(steps))
    if len(irregular) > max(2, _MOST_IRREGULAR * len(steps)):
        coarse = (steps[irregular] == 0).mean() > 0.5
        cure = "Save its times with more digits." if coarse else "Resample the log evenly."
        raise UserError(
            f"{path}, line {clock.column.lines[irregular[0] + 1]}: the time step is "
            f"{steps[irregular[0]]:g} and not {usual:g}, and {len(irregular) - 1} more are uneven. "
            f"{cure}"
        )
    kept = steps[regular]
    interval = float(f"{kept.mean():.10g}")
    if (misses[regular] > _EXACT).any():
        doubt = 2 * kept.std() / np.sqrt(len(kept))
        rounded = (float(f"{interval:.{digits}g}") for digits in range(1, 11))
        interval = next(value for value in rounded if abs(value - interval) <= doubt)
        notify(
            f"{path}: the time steps scatter by up to {np.abs(kept / interval - 1).max():.0%}. "
            f"That is taken for jitter about an interval of {interval:g}."
        )
    return interval, regular


def _jitter(steps: np.ndarray) -> float | None:
    """How far `steps`, in intervals, may miss. A step that drifts, as a solver's, is no jitter."""
    errors = steps - steps.mean()
    if len(steps) < 8 or errors[1:] @ errors[:-1] > 0.5 * errors @ errors:
        return None
    return float(np.clip(3.5 * np.quantile(np.abs(steps - 1), 0.75), _EXACT, _MOST_JITTER))
