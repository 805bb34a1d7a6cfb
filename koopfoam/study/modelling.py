"""The jobs that fit a model and validate it."""

import timeit
import warnings
from typing import Any

import numpy as np

from koopfoam.files.settings import blaming
from koopfoam.study import checks
from koopfoam.study.config import ModelSettings
from koopfoam.study.data import as_measured, chosen_data, fit_model, noise_sizes
from koopfoam.study.logs import logged_runs
from koopfoam.study.order import Order
from koopman import UserError, UserNotice, load_model, save_model, validate
from koopman.fitting import warn_if_useless
from koopman.model import Model
from koopman.trajectory import Trajectory

_DIVERGING = 10  # times the error of "nothing changes"


def training_data(order: Order) -> list[Trajectory]:
    """What the model of `order` is fitted to, noise included."""
    return _as_fitted(order, _true_runs(order))


def fit(order: Order) -> dict[str, Any]:
    settings, truth = ModelSettings.model_validate(order.spec["model"]), _true_runs(order)
    runs = _as_fitted(order, truth)
    order.path(".npz").unlink(missing_ok=True)
    if order.swept and (shortage := checks.shortage(settings, order.layout, runs)):
        return {"failure": "too little data", "reason": shortage}
    with blaming(order.name.replace("/", ".")):
        model = fit_model(runs, settings, order.layout)
    save_model(model, order.path(".npz"))
    return {
        "dictionary": settings.dictionary,
        "form": model.form,
        "order": model.lifting.dictionary.order,
        "delays": model.lifting.delays,
        "terms": model.lifting.size,
        "ridge": model.ridge,
        "sharing": model.sharing,
        "training_time": model.interval * sum(len(run.inputs) for run in runs),
        "noise": noise_sizes(truth, order.spec["data"]["noise"]),
        "candidates": [candidate._asdict() for candidate in model.candidates],
        "seconds_per_interval": _time_per_step(model, runs),
    }


def validation(order: Order) -> dict[str, Any]:
    if "failure" in order.record("model"):
        return {}
    model = load_model(order.needed("model", ".npz"))
    names = [stem.rpartition("/")[2] for stem in order.needs["held_out"]]
    tests = {name: [run] for name, run in zip(names, order.runs("held_out"), strict=True)}
    try:
        if not tests:
            model, tests = _without_last_fifth(order, model)
        results = {name: validate(model, runs, order.spec["steps"]) for name, runs in tests.items()}
    except UserError as error:
        warnings.warn(f"The model is not validated. {error}", UserNotice, stacklevel=2)
        return {}
    ratio = results["held_out"].ratio
    warn_if_useless(ratio, f"The model '{order.name.rpartition('/')[2]}'")
    runs = {
        name: {
            "ratio": result.ratio,
            "rms_error": dict(zip(model.observation_names, result.model.T, strict=True)),
            "nothing_changes": dict(
                zip(model.observation_names, result.persistence.T, strict=True)
            ),
        }
        for name, result in results.items()
    }
    return {"validation": runs, "useless": not ratio < 1, "diverges": not ratio < _DIVERGING}


def _true_runs(order: Order) -> list[Trajectory]:
    with warnings.catch_warnings(action="ignore"):  # gaps were reported when the study was read
        return logged_runs(list(order.spec["data"]["files"]), order.layout) + order.runs("training")


def _as_fitted(order: Order, truth: list[Trajectory]) -> list[Trajectory]:
    data, settings = order.spec["data"], ModelSettings.model_validate(order.spec["model"])
    return chosen_data(as_measured(truth, data["noise"], data["seed"]), settings, order.layout)


def _without_last_fifth(order: Order, model: Model) -> tuple[Model, dict[str, list[Trajectory]]]:
    """With no runs to spare: the same model fitted to less, and the data that it has not seen."""
    runs, lifting = training_data(order), model.lifting
    sizes = {"order": lifting.dictionary.order, "delays": lifting.delays}
    penalties = {"ridge": model.ridge, "sharing": model.sharing}
    settings = ModelSettings.model_validate(order.spec["model"] | sizes | penalties)
    cuts = [(run, 1 + 4 * len(run.inputs) // 5) for run in runs]
    lesser = fit_model([run.window(0, cut) for run, cut in cuts], settings, order.layout)
    return lesser, {"held_out": [run.window(cut - 1) for run, cut in cuts]}


def _time_per_step(model: Model, runs: list[Trajectory]) -> float:
    matrix, state = model.matrices[0], model.lifting.latest(runs[0])
    return float(np.median(timeit.repeat(lambda: matrix @ state, number=20, repeat=9))) / 20
