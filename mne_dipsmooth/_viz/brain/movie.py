"""A movie of the maps, over the time courses. It needs no OpenGL."""

from collections.abc import Callable, Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FFMpegWriter
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from mne.transforms import apply_trans
from PIL import Image

from ..._sources.queries.probabilities import checked_sample
from ..._sources.record import Record
from ..._utils.checks import check_level
from ..._utils.files import PathLike, output_file, staged
from .. import style
from ..sensors.overview import draw_courses
from ..snapshots import marks_at, unlisted_mass
from ..style import INK, NORMAL
from .backdrops import PLANES, Backdrop, add_views, draw_backdrop, make_backdrop
from .maps import add_footer, caption, footer_height, title_row
from .marks import draw_marks, legend_handles

_VIDEOS = (".mp4", ".mov", ".mkv", ".avi")
_MAX_FRAMES = 100
_DPI = 100
_N_GREYS = 32
_SIDE, _COURSES = 2.6, 1.3  # inches


def save_movie(
    record: Record,
    fname: PathLike,
    *,
    subject: str | None,
    subjects_dir: PathLike | None,
    mode: str,
    level: float,
    tmin: float | None,
    tmax: float | None,
    fps: float,
    overwrite: bool,
) -> Path:
    """Write the movie, and return its path."""
    path = output_file(fname, (".gif", *_VIDEOS), overwrite)
    _check_format(path.suffix.lower(), fps)
    check_level(level)
    samples = _frame_samples(record, tmin, tmax)
    backdrop = make_backdrop(record.grid, mode, subject, subjects_dir)
    figure, draw_frame = _make_stage(record, backdrop, level, samples)
    write = _write_gif if path.suffix.lower() == ".gif" else _write_video
    with staged(path.parent, overwrite) as scratch:
        write(scratch / path.name, figure, map(draw_frame, samples), fps)
    return path


def _write_gif(path: Path, figure: Any, drawings: Iterable[None], fps: float) -> None:
    frames = []
    for _ in drawings:
        figure.canvas.draw()
        frames.append(Image.fromarray(np.array(figure.canvas.buffer_rgba())[..., :3]))
    palette = _shared_palette(frames)
    first, *rest = (
        x.quantize(palette=palette, dither=Image.Dither.NONE) for x in frames
    )
    first.save(path, save_all=True, append_images=rest, duration=1000 / fps, loop=0)


def _shared_palette(frames: list[Image.Image]) -> Image.Image:
    """Return one palette for all frames; with one each, colours flicker."""
    used = {
        color
        for frame in frames
        for _, color in frame.getcolors(frame.width * frame.height) or []
    }
    swatch = Image.fromarray(np.array([list(used)], np.uint8))
    swatch = swatch.quantize(256 - _N_GREYS, Image.Quantize.MAXCOVERAGE)
    greys = np.linspace(0, 255, _N_GREYS).round().astype(int).repeat(3).tolist()
    swatch.putpalette(greys + (swatch.getpalette() or []))
    return swatch


def _write_video(path: Path, figure: Any, drawings: Iterable[None], fps: Any) -> None:
    writer = FFMpegWriter(fps=fps, codec="h264")
    with writer.saving(figure, path, _DPI):
        for _ in drawings:
            writer.grab_frame()


def _check_format(suffix: str, fps: Any) -> None:
    if not isinstance(fps, Real) or not 0.1 <= float(fps) <= 50:
        raise ValueError(f"fps must be from 0.1 to 50 frames a second, got {fps!r}.")
    if suffix != ".gif" and not FFMpegWriter.isAvailable():
        raise RuntimeError(
            f"A {suffix} movie needs the program ffmpeg, which was not found. Install "
            "it, or end the name in .gif."
        )


def _frame_samples(record: Record, tmin: Any, tmax: Any) -> np.ndarray:
    """Return evenly spaced samples, so that the movie keeps one pace."""
    first = 0 if tmin is None else checked_sample(record, tmin, "tmin")
    last = len(record.times) - 1
    last = last if tmax is None else checked_sample(record, tmax, "tmax")
    if first > last:
        raise ValueError(f"tmin ({tmin}) must not be after tmax ({tmax}).")
    return np.arange(first, last + 1, (last - first) // _MAX_FRAMES + 1)


def _make_stage(
    record: Record, backdrop: Backdrop, level: float, samples: np.ndarray
) -> tuple[Figure, Callable[[int], None]]:
    """Draw what stays; return the figure and a function that draws a sample on it."""
    figure, views, courses = _make_figure(record, backdrop, level, samples)
    cut = backdrop.centre
    if record.sources:
        cut = apply_trans(backdrop.from_head, record.sources[0].summary.peak_position)
    for view, ax in enumerate(views):
        draw_backdrop(ax, backdrop, view, cut)
    draw_courses(courses, record)
    courses.set_xlabel("Time (ms)", fontsize=NORMAL, labelpad=1)
    cursor = courses.axvline(0, color=INK, lw=1)
    lasting = {artist for ax in views for artist in ax.get_children()}

    def draw_frame(sample: int) -> None:
        marks = marks_at(record, sample, level)
        mass = unlisted_mass(record, sample)
        for view, ax in enumerate(views):
            for artist in set(ax.get_children()) - lasting:
                artist.remove()
            _draw_trails(ax, record, backdrop, view, sample)
            draw_marks(ax, backdrop, view, cut, marks, unlisted=mass)
        title_row(views, style.milliseconds(record.times[sample]), record, sample)
        cursor.set_xdata([1e3 * record.times[sample]] * 2)

    return figure, draw_frame


def _make_figure(
    record: Record, backdrop: Backdrop, level: float, samples: np.ndarray
) -> tuple[Figure, list[Axes], Axes]:
    unlisted = any(unlisted_mass(record, sample) is not None for sample in samples)
    numbers: set[int | None] = set(range(len(record.sources)))
    handles = legend_handles(record, numbers, level, backdrop, unlisted)
    width = 3 * _SIDE + 0.2
    bottom = footer_height(handles, width) + 0.4
    height = bottom + _COURSES + 0.15 + _SIDE + 0.3
    figure = Figure((width, height), _DPI)
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    add_footer(figure, handles, caption(record, backdrop))
    courses = figure.add_axes((0.09, bottom / height, 0.89, _COURSES / height))
    return figure, add_views(figure, 0.1, height - 0.3, _SIDE), courses


def _draw_trails(
    ax: Axes, record: Record, backdrop: Backdrop, view: int, sample: int
) -> None:
    """Draw where the data have shown each source so far."""
    for k, source in enumerate(record.sources):
        places = apply_trans(backdrop.from_head, source.positions[: sample + 1])
        places[~source.supported[: sample + 1]] = np.nan
        trail = places[:, PLANES[view]].T
        color = style.source_color(k, source.summary.assumed)
        ax.plot(*trail, ".-", c=color, lw=0.8, ms=2, zorder=3.5)
