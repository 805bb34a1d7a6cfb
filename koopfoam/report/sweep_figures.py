"""The results of a sweep, as one grid per task and controller."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from koopfoam.report.style import BLACK, Picture, panels, picture
from koopfoam.study.settings.sweep import label, short_names


def grids(medians: list[dict[str, Any]]) -> Iterator[Picture]:
    """The first swept setting runs along each grid, and the others down it."""
    axes = list(medians[0]["cell"]) if medians else []
    if not axes or axes == ["variant"]:
        return
    names = short_names(axes)
    for task in dict.fromkeys(entry["task"] for entry in medians):
        entries = [entry for entry in medians if entry["task"] == task]
        costs = [entry["cost"] for entry in entries if entry.get("cost")] or [1.0]
        scale = LogNorm(min(costs), min(max(costs), 30 * min(costs)) * 1.001)
        controllers = list(dict.fromkeys(entry["controller"] for entry in entries))
        places = [[label(entry["cell"][axis]) for axis in axes] for entry in entries]
        columns = list(dict.fromkeys(place[0] for place in places))
        rows = list(dict.fromkeys(", ".join(place[1:]) for place in places))
        figure, plots = panels(len(controllers), height=0.7 + 0.45 * len(rows))
        for one, controller in zip(plots[:, 0], controllers, strict=True):
            values = np.full((len(rows), len(columns)), np.nan)
            for entry, place in zip(entries, places, strict=True):
                if entry["controller"] == controller:
                    row, column = rows.index(", ".join(place[1:])), columns.index(place[0])
                    cost = values[row, column] = entry.get("cost", np.nan)
                    text = "\n".join([f"{cost:.3g}"] * ("cost" in entry) + entry["marks"])
                    colour = "white" if cost > 0 and scale(cost) > 0.55 else BLACK
                    one.text(column, row, text, ha="center", va="center", color=colour, size=9)
            colours = one.imshow(values, cmap="Blues", norm=scale, aspect="auto")
            one.set_xticks(range(len(columns)), columns)
            one.set_yticks(range(len(rows)), rows)
            down = ", ".join(names[axis] for axis in axes[1:])
            one.set(title=controller, xlabel=names[axes[0]], ylabel=down)
            one.grid(False)
        bar = figure.colorbar(colours, ax=plots, label="summed cost", format="{x:.3g}")
        bar.minorticks_off()
        bar.set_ticks(np.geomspace(scale.vmin or 1, scale.vmax or 1, 4).tolist())
        yield picture(figure, f"Task {task}: the summed cost, as the median over any seeds.")
