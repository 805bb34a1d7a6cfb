"""Pictures of the vorticity, still and moving."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from PIL import Image

from koopfoam.report.results import Results
from koopfoam.report.style import BLACK, Picture, data_uri, legend, panels, picture
from koopman.trajectory import Array

Flow = Mapping[str, np.ndarray]  # what `save_vorticity` stores


def vorticity(results: Results) -> Iterator[Picture]:
    """Each flow has pictures of its own, since its mesh may differ."""
    prefixes = results.summary["flows"]
    for prefix in dict.fromkeys(prefixes.values()) or [""]:
        yield from _pictures(results, prefix, [t for t in prefixes if prefixes[t] == prefix])


def _pictures(results: Results, prefix: str, tasks: list[str]) -> Iterator[Picture]:
    jobs = {"no control": (f"{prefix}vorticity", ".npz")} | {
        f"{task}, {name}": (f"control/{task}/{name}", ".vorticity.npz")
        for task in tasks
        for name in results.study.controllers
    }
    flows = {
        title: dict(np.load(results.path(*job)))
        for title, job in jobs.items()
        if results.has(job[0]) and results.path(*job).exists()
    }
    if not flows:
        return
    view = View(next(iter(flows.values())))
    columns = min(len(flows), 2)
    figure, axes = panels(-(-len(flows) // columns), columns, height=view.height(8 / columns))
    for one in axes.flat[len(flows) :]:
        one.set_visible(False)
    for one, (title, flow) in zip(axes.flat, flows.items(), strict=False):
        colours = view.draw(one, flow["vorticity"][-1])
        one.set_title(title)
    figure.colorbar(
        colours, ax=axes, label="vorticity", shrink=min(1, 1.6 / len(axes)), extend="both"
    )
    if len(view.flow["probes"]):
        legend(figure, axes)
    yield picture(figure, "Vorticity at the end of the spin-up, and at the end of each loop.")
    for title, flow in flows.items():
        if len(flow["times"]) > 1:
            yield _animation(view, flow, title)


class View:
    """The part of the flow round its walls and probes, and one colour scale for all pictures."""

    def __init__(self, flow: Flow) -> None:
        self.flow, points = flow, flow["points"]
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        if len(flow["walls"]):
            marks = np.vstack([flow["walls"], flow["probes"]])
            size = np.ptp(marks, axis=0)
            room = 0.2 * size.max() + 0.15 * size.min()
            onward = marks[-1] - flow["walls"].mean(axis=0)  # the wake lies where the probes do
            onward *= np.abs(onward) == np.abs(onward).max()
            self._low = np.maximum(self._low, marks.min(axis=0) - 1.3 * room + onward.clip(max=0))
            self._high = np.minimum(self._high, marks.max(axis=0) + 1.3 * room + onward.clip(min=0))
        corners = points[flow["triangles"]]
        seen = ((corners.max(axis=1) >= self._low) & (corners.min(axis=1) <= self._high)).all(
            axis=1
        )
        triangles = flow["triangles"][seen]
        self._mesh = Triangulation(points[:, 0], points[:, 1], triangles)
        # Weighting by area keeps the thin boundary layers from setting the scale.
        (ax, ay), (bx, by) = (corners[seen, 1:] - corners[seen, :1]).transpose(1, 2, 0)
        strength = np.abs(flow["vorticity"][-1][triangles]).mean(axis=1)
        area = np.abs(ax * by - ay * bx)
        self._limit = float(np.quantile(strength, 0.97, weights=area, method="inverted_cdf")) or 1.0

    def height(self, width: float) -> float:
        across, up = self._high - self._low
        return float(np.clip(0.85 * width * up / across, 1.0, 4.0)) + 0.55

    def draw(self, axes: Axes, values: Array) -> Collection:
        scale: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -self._limit, "vmax": self._limit}
        colours = axes.tripcolor(self._mesh, values, shading="gouraud", **scale)
        axes.plot(*self.flow["probes"].T, "o", ms=4, color=BLACK, mec="white", label="probes")
        axes.set(xlim=(self._low[0], self._high[0]), ylim=(self._low[1], self._high[1]))
        axes.set(xlabel=self.flow["axes"][0], ylabel=self.flow["axes"][1], aspect="equal")
        axes.set_facecolor("#555555")
        axes.grid(False)
        return colours


def _animation(view: View, flow: Flow, title: str) -> Picture:
    figure = Figure((8, view.height(7) + 0.3), dpi=80, layout="constrained")
    canvas, axes = FigureCanvasAgg(figure), figure.subplots()
    colours = view.draw(axes, flow["vorticity"][0])
    figure.colorbar(colours, label="vorticity", extend="both")
    frames = []
    for time, values in zip(flow["times"], flow["vorticity"], strict=True):
        colours.set_array(values)
        axes.set_title(f"{title}, t = {time:.4g}")
        canvas.draw()
        figure.set_layout_engine("none")
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    image = io.BytesIO()
    palette = frames[0].quantize()  # the colour bar holds every colour
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(image, "gif", save_all=True, append_images=rest, duration=120, loop=0)
    return Picture(data_uri(image, "gif"), f"Vorticity throughout the loop: {title}.")
