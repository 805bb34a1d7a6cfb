"""How a study ends in the terminal: its scores, or why it failed."""

import re
from collections.abc import Iterable, Iterator
from statistics import median

from rich import box
from rich.console import Console
from rich.table import Table

from koopfoam.study.jobs.result import Record, Result
from koopfoam.study.settings.sweep import cell_label

_MOST_ROWS = 24
_MOST_SHOWN = 6  # warnings, or failures
_MOST_NAMES = 3  # of one aim. More are shown together


def console() -> Console:
    """Standard error. Users' names stay text, and what is no terminal stays plain and unwrapped."""
    found = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    if not found.is_terminal:
        found.width = 200
    return found


def show_results(summary: Result) -> None:
    record, out = summary.record(), console()
    rows = list(score_rows(record))
    if rows:
        swept, lines = any(row[0] for row in rows), box.SIMPLE_HEAD if out.is_terminal else None
        table = Table(box=lines, pad_edge=False, show_edge=False)
        for title in ["Cell"] * swept + ["Task", "Controller", "Score"]:
            table.add_column(title, overflow="fold")
        for title in "Result", "No control", "Change":
            table.add_column(title, justify="right", no_wrap=True)
        for row in rows[:_MOST_ROWS]:
            table.add_row(*row[not swept :])
        out.print()
        out.print(table, soft_wrap=False)
        if len(rows) > _MOST_ROWS:
            out.print(f"The report has {len(rows) - _MOST_ROWS} more.")
        if any("seed" in cell["cell"] for cell in record.get("cells", [])):
            out.print("Each is the median over the seeds.", style="dim")
    out.print()
    for warning in record["warnings"][:_MOST_SHOWN]:
        out.print(f"warning: {warning}", style="yellow")
    if (more := len(record["warnings"]) - _MOST_SHOWN) > 0:
        out.print(f"The report has {more} more warnings.", style="yellow")
    report = summary.folder / "report.html"
    out.print(
        f"Report: {report.absolute()}" if report.exists() else f"Summary: {summary.path('.json')}",
        style="bold",
    )


def show_failures(results: Iterable[Result], since: float) -> bool:
    """Show why any of the jobs behind `results` failed after the time `since`, if one did."""
    out, causes = console(), {}
    for log in (result.log() for result in results):
        if log.exists() and log.stat().st_mtime >= since - 1:
            text = log.read_text(errors="replace")
            if found := re.search(r"(?m)^(\S+: error: |Traceback )", text):
                causes[log] = text[found.start() :].strip()
    for log, cause in list(causes.items())[:_MOST_SHOWN]:
        out.print(f"\n{cause}", style="red")
        out.print(f"Log: {log.absolute()}", style="bold")
    return bool(causes)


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
        found["spread, of the free flow's"] = sum(shares) / max(len(shares), 1)
        published = (cell["control"].get("published") or {}).get("values", {})
        for name in (name for name, known in published.items() if "mean" in known):
            found.setdefault(f"mean of {name}", scores["mean"][name])
    return found | {f"share of time {n} is outside": x for n, x in scores["outside"].items()}
