"""Run one job of a study, as the workflow's script does."""

import signal
import sys
from collections.abc import Callable
from typing import Any

from koopfoam.files.folders import exclusive_folder, remove
from koopfoam.messages import plain_messages
from koopfoam.study import controlling, modelling, simulating
from koopfoam.study.config import Site
from koopfoam.study.order import Order

_STAGES: dict[str, Callable[[Order], dict[str, Any]]] = {
    "mesh": simulating.mesh,
    "spin_up": simulating.spin_up,
    "picture": simulating.picture,
    "coupling": simulating.try_coupling,
    "simulate": simulating.simulate,
    "fit": modelling.fit,
    "validate": modelling.validation,
    "control": controlling.control,
}


def run_job(job: dict[str, Any], settings: dict[str, Any]) -> None:
    """Run `Job.order()` with the workflow's `settings`. A user's error ends it with one message."""
    site = Site.model_validate(settings["site"])
    order = Order(**job, site=site, checkpoint=settings["checkpoint"], swept=settings["swept"])
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the job tidies up
    # The same job may still be running, if only the Snakemake that started it was killed.
    with plain_messages(order.log(), f"{order.path()}: "), exclusive_folder(order.work):
        record = _STAGES[order.kind](order)
        order.finish(record)
        order.say(f"marked as failed. {record['reason']}" if "failure" in record else "done")
        remove(order.work)
