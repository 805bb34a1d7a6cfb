"""The few numbers that say how a study went, beside those without control."""

from collections.abc import Iterator
from statistics import median

from koopfoam.study.jobs.result import Record
from koopfoam.study.settings.sweep import cell_label

_MOST_NAMES = 3  # of one aim. More are shown together


def score_rows(summary: Record) -> Iterator[list[str]]:
    """The cell, task, controller, score, result, result without control, and change."""
    groups: dict[tuple[str, ...], list[tuple[float, float]]] = {}
    for cell in summary.get("cells", [summary]):
        label = cell_label({axis: v for axis, v in cell["cell"].items() if axis != "seed"})
        for task, scores in cell["tasks"].items():
            aims = cell["config"]["tasks"][task]
            free = _headlines(aims, scores["uncontrolled"], scores["uncontrolled"], cell)
            for name, loop in scores["controllers"].items():
                if "failure" not in loop:
                    for score, value in _headlines(
                        aims, loop, scores["uncontrolled"], cell
                    ).items():
                        groups.setdefault((label, task, name, score), []).append(
                            (value, free[score])
                        )
    for head, pairs in groups.items():
        ours, theirs = map(median, zip(*pairs, strict=True))
        change = f"{100 * (ours - theirs) / abs(theirs):+.1f} %" if theirs else ""
        yield [*head, f"{ours:.4g}", f"{theirs:.4g}", change]


def _headlines(aims: Record, scores: Record, free: Record, cell: Record) -> dict[str, float]:
    """The few numbers that say how well a task's `aims` were met."""
    errors = scores["rms_error"]
    found = {f"RMS error of {name}": error for name, error in errors.items()}
    if len(found) > _MOST_NAMES:
        found = {
            f"RMS error, {len(errors)} signals": (sum(e**2 for e in errors.values()) / len(errors))
            ** 0.5
        }
    if weights := aims["minimise"]:
        found[f"mean of {' + '.join(weights)}"] = sum(
            w * scores["mean"][n] for n, w in weights.items()
        )
    if steady := cell["layout"]["observations"] if aims["steady"] == "all" else aims["steady"]:
        shares = [scores["spread"][n] / free["spread"][n] for n in steady if free["spread"][n]]
        found["relative spread"] = sum(shares) / max(len(shares), 1)
        published = (cell["control"].get("published") or {}).get("values", {})
        for name in (name for name, known in published.items() if "mean" in known):
            found.setdefault(f"mean of {name}", scores["mean"][name])
    return found | {f"share of time {n} is outside": x for n, x in scores["outside"].items()}
