"""What a user would otherwise pick on the same model. Each has a controller's `step`."""

import numpy as np
import scipy

from controllers.aims import Aims
from controllers.mpc import KoopmanMPC
from controllers.objective import Problem, Reference
from koopman.model import Model
from koopman.trajectory import Array, Trajectory


class Ipopt:
    """Tracks with one input, by shooting through the sparse matrices from its last plan."""

    def __init__(self, model: Model, name: str, horizon: int) -> None:
        import casadi

        self._model, self._name, self.plan = model, name, np.zeros(horizon)
        (levels,), output = model.levels.values, model.outputs[model.output_names.index(name)]
        inputs, start = casadi.MX.sym("u", horizon), casadi.MX.sym("x", model.lifting.size)
        targets, state, cost = casadi.MX.sym("r", horizon), start, 0
        matrices = [casadi.sparsify(casadi.DM(matrix)) for matrix in model.matrices]
        u = casadi.SX.sym("u")
        shapes = [casadi.pw_lin(u, levels, row) for row in np.eye(len(levels))]
        weights = casadi.Function("hats", [u], shapes)
        for k in range(horizon):
            hats = weights(inputs[k])
            state = sum(hat * (matrix @ state) for hat, matrix in zip(hats, matrices, strict=True))
            cost += (casadi.dot(output, state) - targets[k]) ** 2
        quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
        # It can stall on a kink, where the gradient never vanishes.
        warm = {
            "ipopt.warm_start_init_point": "yes",
            "ipopt.mu_init": 1e-4,
            "ipopt.max_iter": 30,
            "ipopt.tol": 1e-6,
        }
        problem = {"x": inputs, "p": casadi.vertcat(start, targets), "f": cost}
        self._solver = casadi.nlpsol("mpc", "ipopt", problem, quiet | warm)
        self._bounds, self._multipliers = {"lbx": levels[0], "ubx": levels[-1]}, np.zeros(horizon)

    def step(self, recent: Trajectory, reference: Reference) -> Array:
        posed = np.append(self._model.lifting.latest(recent), reference[self._name])
        start = np.append(self.plan[1:], self.plan[-1])
        found = self._solver(x0=start, lam_x0=self._multipliers, p=posed, **self._bounds)
        self.plan, self._multipliers = found["x"].full().ravel(), found["lam_x"]
        return self.plan[:1]


class Osqp:
    """The condensed programme of a linear `controller` with one input and no reference."""

    def __init__(self, controller: KoopmanMPC) -> None:
        import osqp

        model = self._model = controller.model
        problem: Problem = controller._problem
        horizon, rows = problem.horizon, Aims(model, problem).rows
        matrix = model.matrix(np.zeros(1))
        push = (model.matrix(np.ones(1)) - matrix)[:, 0]
        powers = [rows]
        for _ in range(horizon):
            powers.append(powers[-1] @ matrix)
        forced = np.block(
            [
                [(powers[k - j] @ push * (j <= k))[:, None] for j in range(horizon)]
                for k in range(horizon)
            ]
        )
        change = np.eye(horizon) - np.eye(horizon, k=-1)
        hessian = (
            forced.T @ forced
            + problem.input_penalty * np.eye(horizon)
            + problem.change_penalty * change.T @ change
        )
        self._gain, self._change = (
            forced.T @ np.vstack(powers[1:]),
            float(problem.change_penalty[0]),
        )
        limits = (np.full(horizon, limit[0]) for limit in (problem.lowest, problem.highest))
        self._solver = osqp.OSQP()
        self._solver.setup(
            scipy.sparse.csc_matrix(np.triu(hessian)),
            np.zeros(horizon),
            scipy.sparse.identity(horizon, format="csc"),
            *limits,
            verbose=False,
            eps_abs=1e-5,
            eps_rel=1e-5,
        )

    def step(self, recent: Trajectory, reference: Reference) -> Array:
        gradient = self._gain @ self._model.lifting.latest(recent)
        gradient[0] -= self._change * recent.inputs[-1, 0]
        self._solver.update(q=gradient)
        return self._solver.solve(raise_error=False).x[:1]
