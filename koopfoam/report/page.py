"""Put the summary's numbers and the figures into `report.html`."""

from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from koopfoam.files.text import read_json, read_text, write_text
from koopfoam.report import flow_figures, loop_figures, model_figures, sweep_figures
from koopfoam.report.headlines import score_rows
from koopfoam.report.results import Results
from koopfoam.report.style import STYLE
from koopfoam.study.settings.sweep import cell_label


def write_report(summary_path: Path, template: Path, path: Path) -> None:
    """Write the page. A sweep gets the full figures for the best cell of each variant."""
    summary = read_json(summary_path)
    cells = summary.get("cells", [summary])
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = lambda x: "n/a" if x is None else f"{float(f'{x:.3g}'):g}"
    environment.filters["percent"] = lambda x: "n/a" if x is None else f"{100 * x:+.1f} %"
    environment.filters["cell"] = cell_label
    variants: dict[str | None, list[dict[str, Any]]] = {}
    for cell in cells:
        variants.setdefault(cell["cell"].get("variant"), []).append(cell)
    shown = [Results(min(group, key=_badness), summary_path.parent) for group in variants.values()]
    with matplotlib.rc_context(STYLE):
        details = list(map(_details, shown))
        grids = list(sweep_figures.grids(summary.get("medians", [])))
    environment.globals["headlines"] = list(score_rows(summary))
    page = environment.from_string(read_text(template))
    write_text(path, page.render(summary=summary, cells=cells, details=details, grids=grids))


def _badness(cell: dict[str, Any]) -> tuple[int, float]:
    loops = [loop for task in cell["tasks"].values() for loop in task["controllers"].values()]
    failures = sum("failure" in part for part in [*cell["models"].values(), *loops])
    return failures, sum(loop.get("cost") or 0 for loop in loops)


def _details(results: Results) -> dict[str, Any]:
    return {
        "cell": results.summary,
        "uncontrolled": list(model_figures.uncontrolled(results)),
        "validation": list(model_figures.validation(results)),
        "loops": {task: list(loop_figures.loops(results, task)) for task in results.study.tasks},
        "eigenvalues": list(model_figures.eigenvalues(results)),
        "vorticity": list(flow_figures.vorticity(results)),
    }
