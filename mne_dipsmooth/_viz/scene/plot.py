"""The 3D scene: anatomy, tracks, and the regions at the time of a slider."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyvista as pv
from mne.transforms import apply_trans

from ..._sources.queries.probabilities import checked_sample, sample_at
from ..._sources.record import Record
from ..._utils.checks import check_level
from ..._utils.files import PathLike
from .. import style
from ..brain.backdrops import MM, head_to_surface
from ..snapshots import Mark, foci_of, marks_at
from ..style import INK
from . import meshes
from .opengl import check_opengl, has_screen

_ARROW = 24.0  # mm
_FONT = 16
_SIDES = np.array([[-1, 0, 0], [1, 0, 0], [0, 1, 0], [0, -1, 0]])


def plot_3d(
    record: Record,
    subject: str | None,
    subjects_dir: PathLike | None,
    time: float | None,
    level: float,
    show: bool,
) -> Any:
    """Build the scene, and return its plotter."""
    check_level(level)
    if time is None:
        peaks = [source.summary.peak_time for source in record.sources]
        time = peaks[0] if peaks else record.times[record.misfit.argmax()]
    sample = checked_sample(record, time, "time")
    anatomy, from_head = None, MM
    if subject is not None or subjects_dir is not None:
        anatomy = meshes.read_anatomy(subject, subjects_dir)
        from_head = MM @ head_to_surface(record.grid)
    check_opengl()
    on_screen = show and has_screen() and not pv.OFF_SCREEN
    plotter = pv.Plotter(
        off_screen=not on_screen, shape=(1, 2), border=False, window_size=[1400, 800]
    )
    scene = _Scene(plotter, record, from_head, level)
    name, mesh = anatomy or ("source space", meshes.hull(scene.points, scene.spacing))
    for view in scene.views():
        scene.add_anatomy(name, mesh, from_above=view == 1)
        scene.add_tracks(with_bar=view == 1)
    scene.add_legend(name)
    scene.add_slider(sample)
    if show:
        plotter.show(title="Smoothed dipoles", auto_close=False)
    return plotter


class _Scene:
    """Draws a record on a plotter, in a frame whose x points to the right ear."""

    def __init__(
        self, plotter: Any, record: Record, from_head: np.ndarray, level: float
    ) -> None:
        self.plotter, self.record, self.level = plotter, record, level
        self.from_head, self.foci = from_head, foci_of(record)
        self.points = apply_trans(from_head, record.grid.positions)
        self.spacing = 1e3 * record.grid.spacing
        self.passing: list[list[Any]] = [[], []]  # by view, the sample's actors
        plotter.set_background("white")

    def views(self) -> Iterator[int]:
        """Make each view current in turn. From the side alone, depth would mislead."""
        for view in (1, 0):
            self.plotter.subplot(0, view)
            yield view

    def add_anatomy(self, name: str, mesh: Any, from_above: bool) -> None:
        self.plotter.add_mesh(
            mesh,
            color="#E8E4DE",
            opacity=0.3,
            ambient=0.25,
            diffuse=0.75,
            smooth_shading=True,
            culling="back",
            name=name,
        )
        low, high = np.reshape(mesh.bounds, (3, 2)).T
        centre, reach = (low + high) / 2, (high - low) / 2 + 10
        sides, letters = centre + reach * _SIDES, list("LRAP")
        peaks = [apply_trans(self.from_head, x.source.peak_position) for x in self.foci]
        near = 1 if peaks and peaks[0][0] > centre[0] else -1  # the main source's side
        if not from_above:  # only the hemisphere that faces the eye is named
            sides[1], letters[1] = centre + reach * (0, 0, 1.05), "LR"[near > 0]
            sides, letters = sides[1:], letters[1:]
        self._label(sides, letters, "sides", _FONT + 6)
        side = style.ABOVE if from_above else (style.LEFT, style.RIGHT)[near > 0]
        _, up, towards = side.frame
        eye = centre + 5.4 * max(reach.max(), 60) * towards
        self.plotter.camera_position = [tuple(eye), tuple(centre), tuple(up)]

    def add_tracks(self, with_bar: bool) -> None:
        record, times = self.record, 1e3 * self.record.times
        if not record.sources:
            return
        span = times[np.any([source.active for source in record.sources], axis=0)]
        limits = (span[0], span[-1]) if len(span) > 1 else (span[0] - 1, span[0] + 1)
        bar = {"title": "Time of the track (ms)\n", "fmt": "%.0f", "color": INK}
        sizes = {"title_font_size": _FONT, "label_font_size": _FONT, "n_labels": 2}
        place = {"position_x": 0.25, "position_y": 0.03, "width": 0.5, "height": 0.07}
        for k, source in enumerate(record.sources):
            points = apply_trans(self.from_head, source.positions)
            for name, shown, radius in [
                (f"track {k}", source.supported, 1.0),
                (f"inferred track {k}", source.active & ~source.supported, 0.35),
            ]:
                if shown.any():
                    self.plotter.add_mesh(
                        meshes.track(points, times, shown, radius),
                        scalars="time",
                        cmap="cividis",
                        clim=limits,
                        ambient=0.3,
                        name=name,
                        show_scalar_bar=with_bar,
                        scalar_bar_args=bar | sizes | place,
                    )

    def add_legend(self, anatomy: str) -> None:
        sources = [(f"Source {x.name} ({x.weight})", x.color) for x in self.foci]
        template = self.record.head_model == "template"
        notes = [
            f"Grey: the {anatomy}" + template * " (template head model)",
            f"Colour: {100 * self.level:g}% credible regions",
            f"Mesh and thin lines: {style.CARRIED.lower()}",
        ]
        if not sources:
            notes[1:] = ["No source was found"]
        for view in self.views():
            lines = [(note, style.GREY) for note in notes] if view else sources
            for row, (text, color) in enumerate(lines):
                at = (0.3 if view else 0.02, 0.96 - 0.028 * row)
                self.plotter.add_text(
                    text, position=at, font_size=8, color=color, viewport=True
                )

    def add_slider(self, sample: int) -> None:
        times = 1e3 * self.record.times
        if len(times) == 1:
            self.show_sample(0)
            return
        slider = self.plotter.add_slider_widget(
            lambda time: self.show_sample(sample_at(self.record, time / 1e3)),
            times[[0, -1]],
            value=times[sample],
            title="Time (ms)",
            pointa=(0.1, 0.07),
            pointb=(0.9, 0.07),
            color=INK,
            fmt="%.0f",
            title_height=0.022,
            slider_width=0.025,
            tube_width=0.004,
            interaction_event="always",
        )
        slider.GetRepresentation().SetLabelHeight(0.022)

    def show_sample(self, sample: int) -> None:
        marks = marks_at(self.foci, sample, self.level)
        for view in self.views():
            for actor in self.passing[view]:
                self.plotter.remove_actor(actor, reset_camera=False, render=False)
            self.passing[view] = [x for mark in marks for x in self._add_mark(mark)]
        title = style.milliseconds(self.record.times[sample]).replace("−", "-")
        title += "\n" + style.count_label(self.record, sample)
        corner = self.plotter.add_text(
            title, position=(0.985, 0.985), viewport=True, name="time", render=False
        )
        corner.prop.color, corner.prop.font_size = INK, _FONT + 4
        corner.prop.justification_horizontal = "right"
        corner.prop.justification_vertical = "top"
        corner.prop.SetLineSpacing(1.4)

    def _add_mark(self, mark: Mark) -> list[Any]:
        k, position = mark.focus.name, apply_trans(self.from_head, mark.position)
        direction = self.from_head[:3, :3] @ mark.direction / 1e3
        look = {"color": mark.focus.color, "reset_camera": False, "render": False}
        girth = 1.0 if mark.supported else 0.45
        arrow = pv.Arrow(
            start=position,
            direction=direction,
            scale=_ARROW,
            shaft_radius=0.04 * girth,
            tip_radius=0.11 * girth,
        )
        region = self.plotter.add_mesh(
            meshes.envelope(self.points[mark.points], self.spacing),
            style="surface" if mark.supported else "wireframe",
            opacity=0.55,
            smooth_shading=True,
            ambient=0.4,
            name=f"region {k}",
            **look,
        )
        tip = position + (_ARROW + 5) * direction
        return [
            region,
            self.plotter.add_mesh(arrow, ambient=0.3, name=f"dipole {k}", **look),
            self._label(tip[None], [k], f"number {k}", _FONT + 2),
        ]

    def _label(self, places: np.ndarray, texts: list[str], name: str, size: int) -> Any:
        return self.plotter.add_point_labels(
            places,
            texts,
            font_size=size,
            text_color=INK,
            shape=None,
            show_points=False,
            always_visible=True,
            justification_horizontal="center",
            justification_vertical="center",
            # Labels of one name replace each other, even across views.
            name=f"{name} in view {self.plotter.renderers.active_index}",
            reset_camera=False,
            render=False,
        )
