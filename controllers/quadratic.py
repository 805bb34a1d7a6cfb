"""A small, dense, convex quadratic programme, by the primal active-set method."""

import numpy as np

from koopman.trajectory import Array

_TOUCHING = 1e-11


def minimise(hessian: Array, gradient: Array, rows: Array, low: Array, high: Array) -> Array:
    """The x (n,) that minimises x.H.x / 2 + g.x subject to low <= rows x <= high.

    `hessian` is positive definite, the first n `rows` are the identity, and x = 0 is feasible.
    """
    n = len(gradient)
    x = np.linalg.solve(hessian, -gradient)
    reach = rows @ x
    if ((low <= reach) & (reach <= high)).all():
        return x

    system = np.zeros((n + len(rows), n + len(rows)))
    scale = hessian.trace() / n
    system[:n, :n], system[n:, :n], system[:n, n:] = hessian / scale, rows, rows.T
    right = np.zeros(len(system))
    right[:n] = gradient / -scale
    # +1 where a row is held at its upper limit and -1 at its lower; the unknowns are always in.
    side = np.zeros(len(system))
    side[:n] = 1
    side[n : 2 * n] -= (low[:n] > -_TOUCHING) & (gradient > 0)
    side[n : 2 * n] += (high[:n] < _TOUCHING) & (gradient < 0)
    x, at = np.zeros(n), np.zeros(len(rows))
    for _ in range(10 * n + 20):
        held = side.nonzero()[0]
        solution = np.linalg.solve(system.take(held, 0).take(held, 1), right.take(held))
        step = solution[:n] - x
        move = rows @ step
        limit = np.where(move > 0, high, low)
        moving = (np.abs(move) > _TOUCHING) & (side[n:] == 0)
        shares = np.divide(limit - at, move, out=np.ones(len(rows)), where=moving)
        first = shares.argmin()
        share = max(shares[first], 0.0) if shares[first] < 1 else 1.0
        x, at = x + share * step, at + share * move
        if share < 1:
            side[n + first], right[n + first] = np.sign(move[first]), at[first]
            continue
        pulls = solution[n:] * side[held[n:]]
        if not len(pulls) or pulls.min() > -_TOUCHING:
            break
        side[held[n + pulls.argmin()]] = 0
    return x
