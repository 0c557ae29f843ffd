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
_QUIET = {"reset_camera": False, "render": False}
# How each kind of thing looks, in PyVista's terms.
_ANATOMY = dict(
    color="#E8E4DE", opacity=0.3, ambient=0.25, diffuse=0.75, culling="back"
)
_REGION = dict(opacity=0.55, ambient=0.4, smooth_shading=True)
_TRACK = dict(scalars="time", cmap="cividis", ambient=0.3, show_scalar_bar=False)
_LABEL = dict(text_color=INK, shape=None, show_points=False, always_visible=True)
_CENTRED = dict(justification_horizontal="center", justification_vertical="center")
_BAR = dict(position_x=0.25, position_y=0.03, width=0.5, height=0.07, n_labels=2)
_SLIDER = dict(title_height=0.022, slider_width=0.025, tube_width=0.004, fmt="%.0f")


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
    scene.add_anatomy(name, mesh)
    if record.sources:
        scene.add_tracks()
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
        self.spacing, self.times = 1e3 * record.grid.spacing, 1e3 * record.times
        self.passing: list[Any] = []  # the actors of the sample that is shown
        plotter.set_background("white")

    def add_anatomy(self, name: str, mesh: Any) -> None:
        self._add(mesh, name, smooth_shading=True, **_ANATOMY)
        low, high = np.reshape(mesh.bounds, (3, 2)).T
        centre, reach = (low + high) / 2, (high - low) / 2 + 10
        peaks = [apply_trans(self.from_head, x.source.peak_position) for x in self.foci]
        is_right = bool(peaks and peaks[0][0] > centre[0])  # of the main source
        for from_above in self._views():
            side, places, letters = style.ABOVE, _SIDES, "LRAP"
            if not from_above:  # only the hemisphere that faces the eye is named
                side, letters = (
                    (style.RIGHT, "RAP") if is_right else (style.LEFT, "LAP")
                )
                places = np.array([(0, 0, 1.05), *_SIDES[2:]])
            self._label(centre + reach * places, list(letters), "sides", _FONT + 6)
            _, up, towards = side.frame
            eye = centre + 5.4 * max(reach.max(), 60) * towards
            self.plotter.camera_position = [tuple(eye), tuple(centre), tuple(up)]

    def add_tracks(self) -> None:
        span = self.times[np.any([x.track.active for x in self.foci], axis=0)]
        limits = (span[0], span[-1]) if len(span) > 1 else (span[0] - 1, span[0] + 1)
        for k, source in enumerate(self.record.sources):
            points = apply_trans(self.from_head, source.positions)
            for name, shown, radius in [
                (f"track {k}", source.supported, 1.0),
                (f"inferred track {k}", source.active & ~source.supported, 0.35),
            ]:
                if shown.any():
                    mesh = meshes.track(points, self.times, shown, radius)
                    self._add(mesh, name, clim=limits, **_TRACK)
        self.plotter.subplot(0, 1)
        title = "Time of the track (ms)\n"
        fonts = {"title_font_size": _FONT, "label_font_size": _FONT}
        self.plotter.add_scalar_bar(title, fmt="%.0f", color=INK, **fonts, **_BAR)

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
        for view in self._views():
            lines = [(note, style.GREY) for note in notes] if view else sources
            for row, (text, color) in enumerate(lines):
                at = (0.3 if view else 0.02, 0.96 - 0.028 * row)
                self.plotter.add_text(
                    text, position=at, font_size=8, color=color, viewport=True
                )

    def add_slider(self, sample: int) -> None:
        if len(self.times) == 1:
            return self.show_time(self.times[0])
        slider = self.plotter.add_slider_widget(
            self.show_time,
            self.times[[0, -1]],
            value=self.times[sample],
            title="Time (ms)",
            pointa=(0.1, 0.07),
            pointb=(0.9, 0.07),
            color=INK,
            interaction_event="always",
            **_SLIDER,
        )
        slider.GetRepresentation().SetLabelHeight(0.022)

    def show_time(self, milliseconds: float) -> None:
        sample = sample_at(self.record, milliseconds / 1e3)
        self.plotter.remove_actor(self.passing, **_QUIET)
        marks = marks_at(self.foci, sample, self.level)
        self.passing = [actor for mark in marks for actor in self._add_mark(mark)]
        title = style.time_label(self.record.times[sample]).replace("−", "-")
        title += "\n" + style.count_label(self.record, sample)
        self.plotter.subplot(0, 0)
        corner = self.plotter.add_text(
            title, position=(0.985, 0.985), viewport=True, name="time", render=False
        )
        corner.prop.color, corner.prop.font_size = INK, _FONT + 4
        corner.prop.justification_horizontal = "right"
        corner.prop.justification_vertical = "top"
        corner.prop.SetLineSpacing(1.4)

    def _views(self) -> Iterator[int]:
        """Make each view current in turn. From the side alone, depth would mislead."""
        for view in (1, 0):
            self.plotter.subplot(0, view)
            yield view

    def _add(self, mesh: Any, name: str, **look: Any) -> list[Any]:
        look |= _QUIET
        return [self.plotter.add_mesh(mesh, name=name, **look) for _ in self._views()]

    def _add_mark(self, mark: Mark) -> list[Any]:
        k, color = mark.focus.name, mark.focus.color
        start = apply_trans(self.from_head, mark.position)
        way = self.from_head[:3, :3] @ mark.direction / 1e3
        girth, skin = (1.0, "surface") if mark.supported else (0.45, "wireframe")
        shaft, head = 0.04 * girth, 0.11 * girth
        arrow = pv.Arrow(
            start=start,
            direction=way,
            scale=_ARROW,
            shaft_radius=shaft,
            tip_radius=head,
        )
        region = meshes.envelope(self.points[mark.points], self.spacing)
        tip = start[None] + (_ARROW + 5) * way
        return [
            *self._add(region, f"region {k}", style=skin, color=color, **_REGION),
            *self._add(arrow, f"dipole {k}", ambient=0.3, color=color),
            *(self._label(tip, [k], f"number {k}", _FONT + 2) for _ in self._views()),
        ]

    def _label(self, places: np.ndarray, texts: list[str], name: str, size: int) -> Any:
        # Labels of one name replace each other, even across views.
        name += f" in view {self.plotter.renderers.active_index}"
        return self.plotter.add_point_labels(
            places, texts, name=name, font_size=size, **_LABEL, **_CENTRED, **_QUIET
        )
