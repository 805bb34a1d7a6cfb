"""A frozen controller as the sizes, switches and tables that the code in `c/` names."""

from typing import Any

import numpy as np

from controllers.controller import Controller
from controllers.export.terms import as_c
from controllers.history import FARTHEST_GUESS
from controllers.mpc import bilinear, descent
from controllers.mpc.bilinear import BilinearMPC
from controllers.mpc.condensed import Condensed
from controllers.mpc.model_cost import ModelCost
from controllers.mpc.moves import Moves
from controllers.mpc.receding import KoopmanMPC
from controllers.mpc.switched import SwitchedMPC
from controllers.mpc.tree import LEAVES_UNCUT
from controllers.problem import Problem, combinations
from controllers.schedule import GainSchedule
from controllers.tuning import constants
from koopman.dictionaries import products
from koopman.errors import UserError
from koopman.formula import Formula
from koopman.levels import Levels
from koopman.model import Model
from koopman.trajectory import Array

Tables = dict[str, Any]

_PIVOTS_PER_CONSTRAINT = 10  # a solve seldom takes two
_MOST_RETREATS = 40  # each to a third of the step, of which nothing is then left
_STAGED = ("KOOPMAN", "PUSH", "PER_STATE", "PER_PREVIOUS", "BASIS")


def tables(controller: Controller) -> Tables:
    """Names in capitals are constants of the C code. The others choose which code is written.

    A table that differs between stages has `each` in its declaration, and `this` where it is read.
    """
    schedule = controller.schedule
    stages = [_law(controller, mpc) for mpc in (schedule.laws if schedule else [controller.mpc])]
    found = stages[0] | {"scheduled": bool(schedule), "staged": False, "each": "", "this": ""}
    if len(stages) > 1:
        found |= {name: [stage[name] for stage in stages] for name in _STAGED}
        found |= {"staged": True, "STAGES": len(stages), "each": "[STAGES]", "this": "[s->stage]"}
    return found | _schedule(schedule) if schedule else found


def _schedule(schedule: GainSchedule) -> Tables:
    gauge = schedule.gauge
    return {
        "PLACE": gauge.places,
        "WATCHED": len(gauge.places),
        "WINDOW": gauge.places.shape[1],
        "PERIOD": gauge.period,
        "STEADY": gauge.steady,
        "STILL": constants.STILL,
        "UNCONTROLLED": gauge.uncontrolled,
        "HARMFUL": schedule.harmful,
        "HOME": schedule.home,
        "PATIENCE": schedule.patience,
        "aimed": bool(gauge.target),
    }


def _law(controller: Controller, mpc: KoopmanMPC) -> Tables:
    model = mpc.model
    found = _readings(model) | _dynamics(model) | _limits(controller) | _cost(mpc.cost)
    found["OFFSET_GAIN"] = gain = controller.settings.offset_gain
    found["offsets"] = bool(gain and mpc.problem.tracked)
    found |= dict.fromkeys(("switched", "condensed", "descent", "tree"), False)
    if isinstance(mpc, SwitchedMPC):
        return found | _tree(model, mpc.cost, mpc.choices) | {"switched": True}
    assert isinstance(mpc, BilinearMPC)
    found |= _constraints(mpc.moves, mpc.problem)
    if isinstance(mpc.solver, Condensed):
        return found | _condensed(mpc.solver, mpc.moves, mpc.cost)
    if not found["linear"] and mpc.sequences <= bilinear.MAX_SEEDING_SEQUENCES:
        found |= _tree(model, mpc.cost, combinations(mpc.corners))
    return found | _descent(mpc)


def _readings(model: Model) -> Tables:
    lifting = model.lifting
    dictionary, count = lifting.dictionary, lifting.observed.stop - 1
    trigonometric = dictionary.family == "trigonometric"
    factors = [] if trigonometric else products(count, dictionary.order)
    names = model.observation_names
    found = {
        "READINGS": len(names),
        "COORDINATES": count,
        "CENTRE": lifting.scale_observations.centre,
        "SPREAD": lifting.scale_observations.spread,
        "FARTHEST_GUESS": FARTHEST_GUESS,
        "ORDER": dictionary.order,
        "PRODUCTS": len(factors),
        "DEGREE": [np.bincount(term, minlength=count) for term in factors],
        "WAVENUMBER": np.pi / 4 * np.arange(1, dictionary.order + 1),
        "TERMS": len(dictionary.terms),
        "TERM_CENTRE": lifting.scale_terms.centre,
        "TERM_SPREAD": lifting.scale_terms.spread,
        "terms": [as_c(Formula(text, names), names) for text in dictionary.terms],
        "trigonometric": trigonometric,
        "hermite": dictionary.family == "hermite",
        "reduced": bool(lifting.reduction),
    }
    if reduction := lifting.reduction:
        found |= {"ENCODE": reduction.encode.T, "DECODE": reduction.decode.T}
    return found


def _dynamics(model: Model) -> Tables:
    lifting, levels, linear = model.lifting, model.levels, model.form == "appended"
    # A lone level gets a neighbour on the same anchor, and short rows repeat their last.
    values = [row if len(row) > 1 else np.append(row, row + 1) for row in levels.values]
    width = max(map(len, values))
    level = np.array([np.pad(row, (0, width - len(row)), "edge") for row in values])
    middle = np.array([row[len(row) // 2] for row in levels.values])
    moved = np.where(np.eye(len(middle))[:, None], level[:, :, None], middle)
    found = {
        "linear": linear,
        "SIZE": lifting.size,
        "HEAD": lifting.head,
        "DELAYS": lifting.delays,
        "SOURCE": lifting.sources,
        "INPUT_CENTRE": lifting.scale_inputs.centre,
        "INPUT_SPREAD": lifting.scale_inputs.spread,
        "LEVELS": width,
        "LEVEL_COUNT": list(map(len, values)),
        "LEVEL": level,
        "ANCHORS": len(levels.anchors),
        "ANCHOR": [levels.weights(inputs).argmax(axis=1) for inputs in moved],
        "MIDDLE_ANCHOR": int(levels.weights_at(middle).argmax()),
        "KOOPMAN": model.rows,
    }
    if linear:
        head = slice(lifting.head)
        found |= {"KOOPMAN": model.matrix(_middle(levels))[head], "PUSH": model.linear()[1][head]}
    return found


def _limits(controller: Controller) -> Tables:
    problem, names = controller.mpc.problem, controller.inputs
    measured = [names.index(name) for name in controller.disturbances]
    unmeasured = [at for at in problem.held if at not in measured]
    places = np.arange(len(names))
    return {
        "INPUTS": len(names),
        "HORIZON": problem.horizon,
        "REST": problem.rest,
        "MIDDLE": _middle(problem.levels),
        "LOWEST": problem.lowest,
        "HIGHEST": problem.highest,
        "MOST_CHANGE": problem.max_change,
        "MEANS": len(problem.rows),
        "IN_MEAN": [np.isin(places, row) for row in problem.rows],
        "IS_DISTURBANCE": ~problem.free,
        "IS_UNMEASURED": np.isin(places, unmeasured),
        "DISTURBANCES": len(measured),
        "MEASURED": measured,
        "rate_limited": problem.rate_limited,
        "disturbed": bool(problem.held),
        "unmeasured": bool(unmeasured),
    }


def _cost(cost: ModelCost) -> Tables:
    found = {
        "TRACKED": len(cost.roots),
        "FIXED": cost.fixed,
        "SQUARED": cost.limited.stop,
        "ROWS": len(cost.rows),
        "READ_ROWS": cost.rows,
        "READ_TRACKED": cost.tracked,
        "ROOT_WEIGHT": cost.roots,
        "EMPHASIS": cost.emphasis,
        "LIMITS": np.column_stack([cost.low, cost.high]),
        "INPUT_PENALTY": cost.problem.input_penalty,
        "CHANGE_PENALTY": cost.problem.change_penalty,
        "moving": cost.moving,
    }
    if cost.moving:
        found["TRACKED_AT_REST"] = cost.at_rest / np.where(cost.roots > 0, cost.roots, 1)
        found |= {"INPUT_PER_TARGET": cost.inverse * cost.roots, "ROW_PER_INPUT": cost.gains}
    return found


def _constraints(moves: Moves, problem: Problem) -> Tables:
    """The bounds, then the rates and then the means, on unknowns that count from the middle."""
    count, m = len(moves.span), len(moves.spans)
    rows = np.vstack([np.eye(count), moves.rows])
    origin = rows @ (_middle(problem.levels)[moves.owners] / moves.span)
    low = np.concatenate([moves.lowest, -moves.reach, moves.totals]) - origin
    high = np.concatenate([moves.highest, moves.reach, moves.totals]) - origin
    follows, first = np.full(len(rows), -1), np.flatnonzero(moves.rated < m)
    follows[moves.pinned], follows[count + first] = problem.held, moves.rated[first]
    low[moves.pinned] = high[moves.pinned] = 0
    low[count + first], high[count + first] = -moves.reach[first], moves.reach[first]
    places, unknowns = np.nonzero(moves.rows)
    return {
        "UNKNOWNS": count,
        "SPAN": moves.spans,
        "CONSTRAINTS": len(rows),
        "LOW": low,
        "HIGH": high,
        "FOLLOWS": follows,
        "NONZEROS": len(places),
        "FIRST_TERM": np.searchsorted(places, np.arange(len(moves.rows) + 1)),
        "TERM_UNKNOWN": unknowns,
        "TERM_FACTOR": moves.rows[places, unknowns],
        "MOST_PIVOTS": _PIVOTS_PER_CONSTRAINT * len(rows),
    }


def _condensed(solver: Condensed, moves: Moves, cost: ModelCost) -> Tables:
    if not np.isfinite(solver.hessian).all():
        raise UserError("The model diverges within the horizon. Design the controller anew.")
    problem, count, r = cost.problem, len(moves.span), len(cost.roots)
    basis = np.linalg.inv(np.linalg.cholesky(solver.hessian))

    def optimum(pulls: Array) -> Array:
        return np.linalg.solve(solver.hessian, pulls)

    middle = _middle(problem.levels)
    per_row = optimum(solver.pull).reshape(count, problem.horizon, -1)
    per_previous = optimum(moves.penalties.T @ moves.per_previous)
    per_rest = optimum(moves.penalties.T @ moves.per_rest)
    per_state = optimum(-solver.pull @ solver.free)
    # A state's first entry is 1.
    per_state[:, 0] += per_rest @ problem.rest + per_previous @ middle - optimum(solver.slope)
    per_state[:, 0] -= middle[moves.owners] / moves.span
    if cost.moving:
        per_rest += per_row[..., r : cost.fixed].sum(axis=1) @ cost.gains[r:]
    return {
        "condensed": True,
        "BASIS": basis,
        "PER_STATE": per_state,
        "PER_PREVIOUS": per_previous,
        "PER_TARGET": per_row[..., :r] * cost.roots,
        "PER_REST": per_rest,
    }


def _descent(mpc: BilinearMPC) -> Tables:
    moves, cost = mpc.moves, mpc.cost
    starts = np.unique(moves.firsts // len(moves.spans))
    found = {
        "descent": True,
        "always_seeded": mpc.sequences <= LEAVES_UNCUT,
        "UNKNOWN": moves.index,
        "OWNER": moves.owners,
        "STEPS_SET": np.bincount(moves.index.ravel()),
        "MOVES": len(starts),
        "MOVE_START": starts,
        "EFFORT_HESSIAN": moves.penalties.T @ moves.penalties,
        "NEGLIGIBLE": cost.negligible,
        "TOLERANCE": descent.TOLERANCE,
        "LEAST_GAIN": descent.TOLERANCE * cost.size * cost.linear,
        "MOST_DESCENTS": descent.MAX_ITERATIONS,
        "MOST_RETREATS": _MOST_RETREATS,
    }
    if mpc.model.form == "appended":
        (matrix, push), rows, impulses = mpc.model.linear(), cost.rows, []
        for _ in range(mpc.horizon):
            impulses.append(rows @ push * moves.spans)
            rows = rows @ matrix
        found["IMPULSE"] = np.transpose(impulses, (2, 0, 1))
    return found


def _tree(model: Model, cost: ModelCost, choices: Array) -> Tables:
    ahead = cost.rows @ model.matrices
    return {"tree": True, "CHOICES": len(choices), "CHOICE": choices, "AHEAD": ahead}


def _middle(levels: Levels) -> Array:
    return levels.lowest + levels.reach
