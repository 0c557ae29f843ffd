"""A movie of the maps, over the time courses. It needs no OpenGL."""

from collections.abc import Iterator
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FFMpegWriter
from matplotlib.figure import Figure
from PIL import Image

from ..._sources.queries.probabilities import checked_sample
from ..._sources.record import Record
from ..._utils.checks import check_level
from ..._utils.files import PathLike, output_file, staged
from .. import style
from ..sensors.overview import draw_courses
from ..snapshots import foci_of, marks_at, unlisted_mass
from ..style import INK, NORMAL
from .backdrops import Backdrop, make_backdrop
from .maps import caption, lay_out, legend_handles, title_row
from .views import three_views

_MAX_FRAMES = 100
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
    path = output_file(fname, (".gif", ".mp4", ".mov", ".mkv", ".avi"), overwrite)
    if not isinstance(fps, Real) or not 0.1 <= float(fps) <= 50:
        raise ValueError(f"fps must be from 0.1 to 50 frames a second, got {fps!r}.")
    if (suffix := path.suffix.lower()) != ".gif" and not FFMpegWriter.isAvailable():
        raise RuntimeError(
            f"A {suffix} movie needs the program ffmpeg, which was not found. Install "
            "it, or end the name in .gif."
        )
    check_level(level)
    samples = _frame_samples(record, tmin, tmax)
    backdrop = make_backdrop(record.grid, mode, subject, subjects_dir)
    write = _write_gif if suffix == ".gif" else _write_video
    with staged(path.parent, overwrite) as scratch:
        write(scratch / path.name, _frames(record, backdrop, level, samples), fps)
    return path


def _write_gif(path: Path, figures: Iterator[Figure], fps: float) -> None:
    frames = [style.render(figure) for figure in figures]
    # With a palette for each frame, the colours would flicker.
    used = {color for x in frames for _, color in x.getcolors(x.width * x.height) or []}
    swatch = Image.fromarray(np.array([list(used)], np.uint8))
    swatch = swatch.quantize(256 - _N_GREYS, Image.Quantize.MAXCOVERAGE)
    greys = np.linspace(0, 255, _N_GREYS).round().astype(int).repeat(3).tolist()
    swatch.putpalette(greys + (swatch.getpalette() or []))
    first, *rest = (
        x.quantize(palette=swatch, dither=Image.Dither.NONE) for x in frames
    )
    first.save(path, save_all=True, append_images=rest, duration=1000 / fps, loop=0)


def _write_video(path: Path, figures: Iterator[Figure], fps: Any) -> None:
    writer, first = FFMpegWriter(fps=fps, codec="h264"), next(figures)
    with writer.saving(first, path, first.dpi):
        for _ in chain([first], figures):
            writer.grab_frame()


def _frame_samples(record: Record, tmin: Any, tmax: Any) -> np.ndarray:
    """Return evenly spaced samples, so that the movie keeps one pace."""
    first = 0 if tmin is None else checked_sample(record, tmin, "tmin")
    last = len(record.times) - 1
    last = last if tmax is None else checked_sample(record, tmax, "tmax")
    if first > last:
        raise ValueError(f"tmin ({tmin}) must not be after tmax ({tmax}).")
    return np.arange(first, last + 1, (last - first) // _MAX_FRAMES + 1)


def _frames(
    record: Record, backdrop: Backdrop, level: float, samples: np.ndarray
) -> Iterator[Figure]:
    """Draw what stays, and then yield the figure with each sample on it in turn."""
    foci, shades = foci_of(record), [unlisted_mass(record, x) for x in samples]
    handles = legend_handles(record, {x.place for x in foci}, level, backdrop, shades)
    figure, note = Figure(dpi=100), caption(record, backdrop)
    (axes,) = lay_out(figure, (1, 1), _SIDE, handles, note, room=_COURSES + 0.55)
    views = three_views(axes, backdrop, foci[0].source.peak_position if foci else None)
    inch = 1 / figure.get_figheight()
    bottom = axes[0].get_position().y0 - (_COURSES + 0.15) * inch
    courses = figure.add_axes((0.09, bottom, 0.89, _COURSES * inch))
    draw_courses(courses, record, foci)
    courses.set_xlabel("Time (ms)", fontsize=NORMAL, labelpad=1)
    cursor = courses.axvline(0, color=INK, lw=1)
    lasting = {artist for ax in axes for artist in ax.get_children()}
    for sample, shade in zip(samples, shades, strict=True):
        marks = marks_at(foci, sample, level)
        for view in views:
            for artist in set(view.ax.get_children()) - lasting:
                artist.remove()
            for x in foci:  # where the data have shown it so far
                trail = view.flat(x.track.positions[: sample + 1])
                trail[~x.track.supported[: sample + 1]] = np.nan
                view.ax.plot(*trail.T, ".-", c=x.color, lw=0.8, ms=2, zorder=3.5)
            view.draw(marks, other=shade)
        title_row(axes, style.time_label(record.times[sample]), record, sample)
        cursor.set_xdata([1e3 * record.times[sample]] * 2)
        yield figure
