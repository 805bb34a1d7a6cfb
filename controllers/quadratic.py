"""A small, dense, convex quadratic programme, by the primal active-set method."""

import numpy as np

from controllers.kernels import compiled
from koopman.trajectory import Array

_TOUCHING = 1e-11


@compiled
def minimise(hessian: Array, gradient: Array, rows: Array, low: Array, high: Array) -> Array:
    """The x (n,) that minimises x.H.x / 2 + g.x subject to low <= rows x <= high.

    `hessian` is positive definite, the first n `rows` are the identity, and x = 0 is feasible.
    """
    n, scale = len(gradient), 0.0
    for i in range(n):
        scale += hessian[i, i] / n
    # +1 where a row is held at its upper limit, and -1 at its lower.
    x, at, side = np.zeros(n), np.zeros(len(rows)), np.zeros(len(rows))
    for i in range(n):
        side[i] = (high[i] < _TOUCHING and gradient[i] < 0) - (
            low[i] > -_TOUCHING and gradient[i] > 0
        )
    for _ in range(10 * n + 20):
        step, pulls = _newton(hessian, gradient, rows, side, x, scale)
        share, first, move = 1.0, -1, rows @ step
        for i in range(len(rows)):
            if side[i] == 0 and abs(move[i]) > _TOUCHING:
                room = ((high[i] if move[i] > 0 else low[i]) - at[i]) / move[i]
                if room < share:
                    share, first = max(room, 0.0), i
        for i in range(len(rows)):
            at[i] += share * move[i]
        for i in range(n):
            x[i] += share * step[i]
        if first >= 0:
            side[first] = np.sign(move[first])
            continue
        least = -_TOUCHING
        for i in range(len(rows)):
            if pulls[i] * side[i] < least:
                least, first = pulls[i] * side[i], i
        if first < 0:
            break
        side[first] = 0
    return x


@compiled
def _newton(
    hessian: Array, gradient: Array, rows: Array, side: Array, x: Array, scale: float
) -> tuple[Array, Array]:
    """The step from `x` to the minimum on the rows that are held, and their multipliers."""
    n, slope = len(x), hessian @ x
    # The free unknowns, and then the held rows that are no bounds.
    index, size = np.empty(len(rows), np.intp), 0
    for i in range(len(rows)):
        if (side[i] == 0) == (i < n):
            index[size] = i
            size += 1
    system = np.zeros((size, size + 1))
    for a in range(size):
        i = index[a]
        if i < n:
            system[a, size] = -(slope[i] + gradient[i]) / scale
            for b in range(size):
                j = index[b]
                system[a, b] = system[b, a] = hessian[i, j] / scale if j < n else rows[j, i]
    solution, step, pulls = _solve(system), np.zeros(n), np.zeros(len(rows))
    for a in range(size):
        if index[a] < n:
            step[index[a]] = solution[a]
        else:
            pulls[index[a]] = solution[a]
    change, held = hessian @ step, pulls @ rows
    for i in range(n):
        pulls[i] = -(slope[i] + change[i] + gradient[i]) / scale - held[i]
    return step, pulls


@compiled
def _solve(system: Array) -> Array:
    """Gaussian elimination on [A | b], with pivoting."""
    size = len(system)
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            pivot = i if abs(system[i, k]) > abs(system[pivot, k]) else pivot
        for j in range(k, size + 1):
            system[k, j], system[pivot, j] = system[pivot, j], system[k, j]
        top = system[k, k:]
        for i in range(k + 1, size):
            row, factor = system[i, k:], system[i, k] / top[0]
            for j in range(len(row)):
                row[j] -= factor * top[j]
    x = np.empty(size)
    for k in range(size - 1, -1, -1):
        total = system[k, size]
        for j in range(k + 1, size):
            total -= system[k, j] * x[j]
        x[k] = total / system[k, k]
    return x
