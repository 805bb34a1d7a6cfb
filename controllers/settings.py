"""A controller's settings, with nothing left open."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from controllers.objective import Objective

Kind = Literal["bilinear", "switched"]


@dataclass(frozen=True)
class Learning:
    """Learning as a user sets it: a refit `every` so many intervals, by an `OnlineLearner`.

    `dither` is the RMS of a random signal on each input, over half the span of its levels.
    """

    every: int = 1
    q: float | None = None
    epsilon: float | None = None
    ridge: float | None = None
    caution: float = 1
    dither: float = 0


@dataclass(frozen=True)
class Adaptation:
    """Automatic learning: a refit `every` so many intervals, by an `AdaptiveLearner`.

    `noise` is the variance of each of the model's coordinates, and `target` their values in the
    steady flow that is aimed at, if it is known. `anchor` has the inputs under which that flow is
    steady, if those are known too. If it `calms`, the cost follows the errors.
    `amplitude` is the uncontrolled flow's, as a `Gauge` reads it in the `watched` coordinates.
    If it `reweighs`, the steady observations' weights follow the errors too. If it `seeks`, the
    objective's rest follows a `Setpoint`.
    """

    every: int
    period: int
    calms: bool
    noise: Sequence[float]
    target: Sequence[float] = ()
    amplitude: float = 1
    watched: Sequence[int] = ()
    reweighs: bool = False
    seeks: bool = False
    anchor: Sequence[float] = ()


@dataclass(frozen=True)
class Baseline:
    """The uncontrolled flow: its `inputs`, and the `mean` and `variance` of the model's outputs.

    `scatter` is that of the logarithm of its swing, from one window to the next.
    """

    inputs: Sequence[float]
    mean: Sequence[float]
    variance: Sequence[float]
    scatter: float


@dataclass(frozen=True)
class Settings:
    """`horizon`, `offset_gain` and `moves` are those of the MPC, and `seed` is the dither's.

    The `unmeasured` disturbances count as at rest. The `period`, if anything hung on it, and the
    `dead_time` are what the data showed, in intervals. With a `baseline`, it is supervised.
    """

    objective: Objective
    horizon: int
    offset_gain: float
    type: Kind = "bilinear"
    moves: int | None = None
    learning: Learning | Adaptation | None = None
    baseline: Baseline | None = None
    seed: int = 0
    unmeasured: tuple[str, ...] = ()
    period: float | None = None
    dead_time: int = 0
