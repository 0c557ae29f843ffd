"""What users know of a source beforehand, and the points and the step that it means."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._atlas.naming import is_on_template
from .._atlas.regions import region_points
from .._model.expectation import Expectation
from .._model.geometry import MIRROR, depths, midline, mirror_images
from .._utils.checks import check_flag, check_positive
from .._utils.messages import advice
from .head import Head
from .problem import Prepared

_MAX_WITHIN = 0.2  # m; more was meant in mm
_OFF_GRID = 0.015  # m from the nearest source point, or two spacings if that is more


@dataclass(frozen=True, kw_only=True, eq=False)
class ExpectedSource:
    """A source that is known to exist, for ``expect`` of :func:`smooth_dipoles`.

    It stands still. Other sources are still found beside it. Its ``probability`` in
    the result says how well the data alone support it.

    Parameters
    ----------
    time : float | None
        A time in s at which it is active, best near its peak. None is any time.
    near : array-like, shape (3,) | mne.Label | str | None
        A position in m in the head frame; or a label, a region's name or a mask of
        the source points, as for :meth:`SmoothedDipoles.region_probability`. On a
        person's own MRI, a name is looked up in MNE's ``SUBJECTS_DIR``. None is
        anywhere.
    within : float
        How far from ``near`` it may be, in m. 0 fixes it at the position, or keeps it
        inside the region.
    orientation : array-like, shape (3,) | None
        The axis of its moment in the head frame. None leaves it free.
    mirrored : bool
        Whether it is a pair, with one source at the mirror image of the other.
        ``near`` and ``orientation`` describe either of them.
    """

    time: float | None = None
    near: Any = None
    within: float = 0.01
    orientation: Any = None
    mirrored: bool = False

    def __post_init__(self) -> None:
        check_flag("mirrored", self.mirrored)
        check_positive("within", self.within, allow_zero=True)
        if self.within > _MAX_WITHIN:
            raise ValueError(
                f"within is in metres: 10 mm is 0.01. Got {self.within!r}."
            )
        if self.time is not None and not (
            isinstance(self.time, Real) and np.isfinite(float(self.time))
        ):
            raise TypeError(f"time must be a number of seconds, got {self.time!r}.")
        if not (self.near is None or _is_region(self.near)):
            wanted = "a position in m, an mne.Label or a region's name"
            object.__setattr__(self, "near", _vector("near", self.near, wanted))
        if self.orientation is not None:
            axis = _vector("orientation", self.orientation, "three numbers")
            if not axis.any():
                raise ValueError(
                    "orientation must not be zero. Leave it out to free it."
                )
            object.__setattr__(self, "orientation", axis / np.linalg.norm(axis))


def _is_region(near: Any) -> bool:
    is_mask = isinstance(near, np.ndarray) and near.dtype == bool
    return is_mask or isinstance(near, str | mne.Label | mne.BiHemiLabel)


def _vector(name: str, value: Any, wanted: str) -> np.ndarray:
    vector = np.squeeze(np.array(value, object))
    if vector.shape != (3,) or not all(isinstance(x, Real) for x in vector):
        raise TypeError(f"{name} must be {wanted}, got {value!r}.")
    if not np.isfinite(vector := vector.astype(float)).all():
        raise ValueError(f"{name} must be finite, got {value!r}.")
    return vector


Expect = ExpectedSource | Iterable[ExpectedSource]


def check_expect(
    expect: Expect, method: str, max_dipoles: int
) -> tuple[ExpectedSource, ...]:
    """Return the expected sources, if the options leave room for them."""
    given = tuple(expect) if isinstance(expect, Iterable) else (expect,)
    if not all(isinstance(x, ExpectedSource) for x in given):
        raise TypeError(f"expect must be a list of ExpectedSource, got {expect!r}.")
    if given and method != "grid":
        raise ValueError('expect needs method="grid". Leave one of them out.')
    if (count := sum(1 + x.mirrored for x in given)) > max_dipoles:
        raise ValueError(
            f"{count} sources are expected, with a mirrored pair as two, but at most "
            f"{max_dipoles} dipoles are allowed. Expect fewer, or raise max_dipoles."
        )
    return given


def resolve(
    source: ExpectedSource,
    head: Head,
    prepared: Prepared,
    times: np.ndarray,
    subject: str | None,
) -> Expectation:
    """Find the step and the source points that an expected source may have."""
    problem, step = prepared.problem, None
    if source.time is not None:
        sample = np.abs(times - source.time).argmin()
        if abs(times[sample] - source.time) > problem.step:
            raise ValueError(
                f"A source is expected at {source.time:g} s, but the window is from "
                f"{times[0]:g} to {times[-1]:g} s. Give its time in seconds, or widen "
                "the window."
            )
        step = int(prepared.step_of_sample[sample])
    usable = np.flatnonzero(problem.location_prior)
    positions = problem.positions[usable]
    points, weights, fixed = _points_near(source, head, usable, subject)
    places, axis = points[:, None], source.orientation
    if source.mirrored:
        places, kept = _pairs(points, positions, problem.constants.separation)
        # A deep pair has the field of one source, and is not what a user means.
        c = problem.constants
        deeper = depths(positions[places], positions).mean(1) - c.pair_depth
        deeper = np.maximum(deeper - max(deeper.min(), 0), 0)
        weights = weights[kept] * np.exp(
            np.maximum(-0.5 * (deeper / c.expected_slack) ** 2, -50)
        )
        signs = np.array([np.ones(3), MIRROR])
        if positions[points, 0].mean() > midline(positions) + problem.spacing:
            signs = signs[::-1]  # it was the right one that was described
        axis = None if axis is None else axis * signs
        if fixed is not None:
            fixed = np.array(sorted([fixed, mirror_images(fixed, positions)], key=list))
    return Expectation(
        usable[places],
        step,
        axes=None if axis is None else np.atleast_2d(axis),
        positions=None if fixed is None else np.atleast_2d(fixed),
        weights=weights,
    )


def _points_near(
    source: ExpectedSource, head: Head, usable: np.ndarray, subject: str | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return places among the ``usable`` points, their weights, and a fixed one."""
    near, positions = source.near, head.grid.positions[usable]
    if near is None:
        return np.arange(len(usable)), np.ones(len(usable)), None
    is_position = not _is_region(near)
    if is_position:
        centres = near[None]
    else:
        subject = None if is_on_template(head.grid, head.model) else subject
        inside = region_points(near, head.grid, subject, None, head.model)
        centres = head.grid.positions[inside]
    gaps = KDTree(centres).query(positions)[0]
    if gaps.min() > max(source.within, _OFF_GRID, 2 * head.grid.spacing):
        raise ValueError(
            f"A source is expected {1e3 * gaps.min():.0f} mm from the nearest place "
            "where one can be. Give a place in the brain, in the head frame."
            + advice("near is in metres, so 50 mm is 0.05.")
        )
    points = np.flatnonzero(gaps <= max(source.within, gaps.min()))
    if is_position and source.within < gaps.min() + 1e-9:
        return points[:1], np.ones(1), near
    # A source is likelier in a region than beside it.
    outside = gaps[points] / max(source.within, 1e-9) * (not is_position)
    return points, np.exp(-2 * np.minimum(outside, 1)), None


def _pairs(
    points: np.ndarray, positions: np.ndarray, separation: float
) -> tuple[np.ndarray, np.ndarray]:
    """Pair each point with that nearest to its mirror image, the left one first.

    Also return which of the points each pair is of.
    """
    images = KDTree(positions).query(mirror_images(positions[points], positions))[1]
    pairs = np.c_[points, images]
    gaps = positions[images, 0] - positions[points, 0]
    pairs = np.where(gaps[:, None] < 0, pairs[:, ::-1], pairs)
    kept = np.flatnonzero(np.abs(gaps) > separation)
    if not len(kept):
        raise ValueError(
            "A mirrored pair is expected where the two would coincide: on the midline, "
            "or on a source space of one hemisphere. Give a place to one side."
        )
    kept = kept[np.unique(pairs[kept, 0], return_index=True)[1]]
    return pairs[kept], kept
