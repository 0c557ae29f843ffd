"""Where the true sources are and what they do, in the head frame.

A source is six dipoles scattered by 3 mm about a centre that lies off the grid,
16 to 32 mm below the inner skull. It points within 20° of the tangent plane.

========  ==========================================================================
none      No source.
one       A Gaussian course (sd 16 ms) that peaks at 0.
both      Two such, over 70 mm apart, 1 : 0.8.
spread    0.6 at -12 ms, then 1 at 0 ms and 30 to 45 mm away; sd 10 ms.
moving    As "one", going straight for 30 to 45 mm between -28 and 0 ms.
close     As "both", 30 mm apart.
followed  As "one"; an unrelated source over 70 mm away reaches 0.3 at 40 ms.
mesial    As "one", in the mesial temporal lobe, with any orientation.
three     Three synchronous ones, over 50 mm apart, 1 : 0.8 : 0.8.
wave      A spike (sd 10 ms), then -0.5 at 110 ms (sd 40 ms) from the same place.
poly      Spikes (sd 8 ms) of 1, 0.9 and 0.8 at 0, 50 and 100 ms, from one place.
patch     As "one", over 10 cm² of the demo head's cortex and normal to it.
========  ==========================================================================

Ratios are those of the whitened fields. Two sources have independent orientations.
"wave" and "poly" go on to 200 ms.
"""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from mne_dipsmooth._heads.mri.template import SUBJECT, ensure_subject

from ..heads import RESULTS

SFREQ = 250.0
TIMES = np.arange(-75, 11) / SFREQ  # 228 ms of baseline, then the window
TMIN, EARLY, PEAK = -0.072, -0.028, 0.0
CASES = ("none", "one", "both", "spread", "moving")

_LONG_TIMES = np.arange(-75, 51) / SFREQ
_DEPTH = (0.016, 0.032)
_N_DIPOLES, _SCATTER = 6, 0.003
_MAX_TILT = np.deg2rad(20)
_PATCH_AREA = 10e-4  # m²
# The centre of the right one, in surface RAS.
_HIPPOCAMPUS = {"sample": (0.024, -0.006, 0.016), "demo": (0.026, -0.016, -0.019)}


@dataclass(frozen=True)
class Plan:
    """A source before its field and its strength are known."""

    centres: np.ndarray  # (n_times, 3)
    offsets: np.ndarray  # (n_dipoles, 3) from the centre
    moments: np.ndarray  # (n_times, n_dipoles, 3), their lengths summing to 1
    weight: float = 1.0
    peak_time: float = 0.0
    width: float = 0.016
    later: tuple[tuple[float, float, float], ...] = ()  # height, time, width

    @property
    def course(self):
        times = _LONG_TIMES if self.later else TIMES
        return sum(
            height * np.exp(-0.5 * ((times - time) / width) ** 2)
            for height, time, width in ((1, self.peak_time, self.width), *self.later)
        )

    @property
    def onset(self):
        return self.peak_time - self.width * np.sqrt(-2 * np.log(0.2))


def draw_case(head, case, rng):
    """Return the plans of the sources of one run, the earliest first."""
    brain = _brain(head)
    first = brain.draw(rng)
    match case:
        case "none":
            return []
        case "one":
            return [brain.plan(rng, first)]
        case "both":
            second = brain.draw_far(rng, first, 0.07)
            return [brain.plan(rng, first), brain.plan(rng, second, weight=0.8)]
        case "spread":
            second = brain.draw_near(rng, first, rng.uniform(0.03, 0.045))
            return [
                brain.plan(rng, first, weight=0.6, peak_time=-0.012, width=0.01),
                brain.plan(rng, second, width=0.01),
            ]
        case "moving":
            last = brain.draw_near(rng, first, rng.uniform(0.03, 0.045))
            progress = np.interp(TIMES, [EARLY, PEAK], [0, 1])[:, None]
            return [brain.plan(rng, first + progress * (last - first))]
        case "close":
            second = brain.draw_near(rng, first, 0.03)
            return [brain.plan(rng, first), brain.plan(rng, second, weight=0.8)]
        case "followed":
            second = brain.draw_far(rng, first, 0.07)
            return [
                brain.plan(rng, first),
                brain.plan(rng, second, weight=0.3, peak_time=0.04, width=0.008),
            ]
        case "three":
            places = [first, brain.draw_far(rng, first, 0.05)]
            places.append(brain.draw_far(rng, np.array(places), 0.05))
            return [
                brain.plan(rng, place, weight=weight)
                for place, weight in zip(places, (1, 0.8, 0.8), strict=True)
            ]
        case "wave":
            return [brain.plan(rng, first, width=0.01, later=((-0.5, 0.11, 0.04),))]
        case "poly":
            later = (0.9, 0.05, 0.008), (0.8, 0.1, 0.008)
            return [brain.plan(rng, first, width=0.008, later=later)]
        case "mesial":
            centre = np.multiply(
                _HIPPOCAMPUS[head.anatomy], [rng.choice([-1, 1]), 1, 1]
            )
            centre = brain.to_head(centre + rng.uniform(-0.004, 0.004, 3))
            return [brain.plan(rng, centre, max_tilt=np.pi / 2)]
        case "patch":
            return [_draw_patch(head, rng)]
    raise ValueError(f"Unknown case {case!r}.")


def _draw_patch(head, rng):
    """Grow a patch along the cortex until it has its area."""
    brain = _brain(head)
    while True:
        points, normals, areas, edges = _cortex(rng.choice(["lh", "rh"]))
        order = np.argsort(dijkstra(edges, indices=rng.integers(len(points))))
        patch = order[np.cumsum(areas[order]) <= _PATCH_AREA]
        weights = areas[patch] / areas[patch].sum()
        positions = brain.to_head(points[patch])
        centre = weights @ positions
        if brain.allows(centre):
            break
    moments = weights[:, None] * brain.to_head(normals[patch], move=False)
    return Plan(
        np.tile(centre, (len(TIMES), 1)),
        positions - centre,
        np.tile(moments, (len(TIMES), 1, 1)),
    )


@cache
def _cortex(hemi):
    """Return the demo cortex's points, normals, areas by point and edge lengths."""
    path = ensure_subject(RESULTS / "heads") / SUBJECT / "surf" / f"{hemi}.white"
    points, triangles = mne.read_surface(path)
    points = points / 1000
    a, b, c = points[triangles.T]
    faces = np.cross(b - a, c - a)[:, None] / 6  # a third of the area for each corner
    normals, areas = np.zeros_like(points), np.zeros(len(points))
    np.add.at(normals, triangles, faces)
    np.add.at(areas, triangles, np.linalg.norm(faces, axis=-1))
    edges = mne.spatial_tris_adjacency(triangles).tocoo().astype(float)
    edges.data = np.linalg.norm(points[edges.row] - points[edges.col], axis=1)
    return points, _unit(normals), areas, edges.tocsr()


class _Brain:
    """The space inside the inner skull."""

    def __init__(self, head):
        self._mri_head_t = head.forward["mri_head_t"]
        self._grid = head.forward["source_rr"]
        skull = head.bem["surfs"][-1]
        corners = self.to_head(skull["rr"])[skull["tris"]]
        mix = [(i, j, 6 - i - j) for i in range(7) for j in range(7 - i)]
        dense = (np.array(mix) / 6 @ corners).reshape(-1, 3)
        self._skull = KDTree(dense)
        # The centre of the best sphere says which way is radial.
        design = np.c_[2 * dense, np.ones(len(dense))]
        self._origin = np.linalg.lstsq(design, (dense**2).sum(axis=1))[0][:3]
        self._inside = KDTree(self._grid)

    def to_head(self, points, move=True):
        return mne.transforms.apply_trans(self._mri_head_t, points, move)

    def draw(self, rng):
        while True:
            point = rng.choice(self._grid) + rng.uniform(-0.0025, 0.0025, 3)
            if self.allows(point):
                return point

    def draw_far(self, rng, start, distance):
        while True:
            point = self.draw(rng)
            if np.linalg.norm(point - start, axis=-1).min() > distance:
                return point

    def draw_near(self, rng, start, distance):
        while True:
            point = start + distance * _unit(rng.standard_normal(3))
            if self.allows(point):
                return point

    def plan(self, rng, centres, max_tilt=_MAX_TILT, **timing):
        centres = np.broadcast_to(centres, (len(TIMES), 3)).copy()
        offsets = rng.normal(0, _SCATTER, (_N_DIPOLES, 3))
        tangent, tilt = rng.standard_normal(3), rng.uniform(-max_tilt, max_tilt)
        moments = np.empty((len(TIMES), _N_DIPOLES, 3))
        for moment, radial in zip(moments, _unit(centres - self._origin), strict=True):
            # Along a path, turn no more than it takes to stay tangential.
            tangent = _unit(tangent - (tangent @ radial) * radial)
            moment[:] = (np.cos(tilt) * tangent + np.sin(tilt) * radial) / _N_DIPOLES
        return Plan(centres, offsets - offsets.mean(axis=0), moments, **timing)

    def allows(self, point):
        inside = self._inside.query(point)[0] < 0.005
        return inside and _DEPTH[0] <= self._skull.query(point)[0] <= _DEPTH[1]


_brain = cache(_Brain)


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
