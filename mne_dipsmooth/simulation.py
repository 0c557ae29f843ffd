"""The simulations of Vivaldi and Sorrentino, and their localisation error."""

from dataclasses import dataclass
from numbers import Integral

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ._utils.checks import check_choice, check_positive
from ._utils.mne_objects import SENSOR_TYPES, check_types
from ._utils.seeds import Rng

__all__ = ["Simulation", "localization_error", "simulate_paper_group"]

_N_TIMES = 30
_BELL_PEAK, _BELL_SD = 15, 4  # in samples, counted from 1
_LONGEST_STEP = 0.01  # m
_ROUNDING = 1.001  # distances on a regular grid are equal only up to rounding
_PATH_TRIES = 1000


@dataclass(frozen=True, repr=False)
class Simulation:
    """A simulated recording and the dipoles that made it.

    Attributes
    ----------
    evoked : instance of mne.Evoked
        The recording, with noise. It starts at time 0.
    cov : instance of mne.Covariance
        The covariance of that noise.
    points : array of int, shape (n_times, n_sources)
        Each dipole's index among the source points of the forward solution.
    positions : array, shape (n_times, n_sources, 3)
        Positions in m, in the head frame.
    moments : array, shape (n_times, n_sources, 3)
        Moments in A·m, in the head frame.
    """

    evoked: mne.Evoked
    cov: mne.Covariance
    points: np.ndarray
    positions: np.ndarray
    moments: np.ndarray

    def __repr__(self) -> str:
        n_times, n_sources = self.points.shape
        return f"<Simulation | {n_sources} source(s), {n_times} samples>"


def simulate_paper_group(
    info: mne.Info,
    forward: mne.Forward,
    group: int,
    *,
    amplitude: float = 50e-9,
    noise_std: dict[str, float] | None = None,
    rng: Rng = None,
) -> Simulation:
    """Simulate 30 samples of one of the paper's eight groups.

    Parameters
    ----------
    info : instance of mne.Info
        The sensors and the sampling rate. Channels that ``forward`` lacks are left
        out.
    forward : instance of mne.Forward
        The dipoles lie on its source points. With fixed orientations they point
        along the normals; otherwise each keeps one random orientation.
    group : int
        From 1 to 8. Groups 3, 4, 7 and 8 have two sources, the others one. In the
        even groups the sources move. In groups 1 to 4 the strength is constant; in
        groups 5 to 8 it is a bell that peaks at the 15th sample.
    amplitude : float
        The greatest strength of each source, in A·m.
    noise_std : dict | None
        Standard deviation of the white noise for ``"grad"`` (T/m), ``"mag"`` (T) and
        ``"eeg"`` (V). The defaults are those of :func:`mne.make_ad_hoc_cov`.
    rng : None | int | instance of numpy.random.Generator
        Source of randomness. Pass an int to make a run repeatable.

    Returns
    -------
    simulation : instance of Simulation
        The recording, its noise covariance and the true dipoles.

    Notes
    -----
    At each sample a moving source steps to a point within 1 cm that is further
    from its previous position than it is now. On a grid too coarse for that, steps
    reach as far as a typical point's fourth nearest neighbour.
    """
    check_types(info=info, forward=forward)
    if forward["coord_frame"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        raise ValueError("forward must be in the head frame, as MNE computes it.")
    if isinstance(group, bool) or not (
        isinstance(group, Integral) and group in range(1, 9)
    ):
        raise ValueError(f"group must be a whole number from 1 to 8, got {group!r}.")
    check_positive("amplitude", amplitude)
    if not isinstance(noise_std, dict | None):
        raise ValueError(f"noise_std must be a dict or None, got {noise_std!r}.")
    for kind, value in (noise_std or {}).items():
        check_choice("A key of noise_std", kind, SENSOR_TYPES)
        check_positive(f"noise_std[{kind!r}]", value)

    rng = np.random.default_rng(rng)
    info, gain, normals = _leadfield(info, forward)
    usable = np.flatnonzero(np.isfinite(gain).all(axis=(1, 2)) & gain.any(axis=(1, 2)))
    bell, two, moving = (bool((group - 1) & bit) for bit in (4, 2, 1))
    if len(usable) < 1 + two:
        raise ValueError(f"forward has too few usable source points for group {group}.")
    grid = forward["source_rr"][usable]
    if moving:
        paths = np.transpose([_draw_path(grid, rng) for _ in range(1 + two)])
    else:
        paths = np.tile(rng.choice(len(grid), 1 + two, replace=False), (_N_TIMES, 1))
    points = usable[paths]

    samples = np.arange(1, _N_TIMES + 1)
    course = np.exp(-0.5 * ((samples - _BELL_PEAK) / _BELL_SD) ** 2)
    strengths = amplitude * (course if bell else np.ones(_N_TIMES))
    directions = rng.standard_normal((1 + two, gain.shape[1]))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    components = strengths[:, None, None] * directions
    data = np.einsum("tsk,tskc->ct", components, gain[points])

    cov = mne.make_ad_hoc_cov(info, std=noise_std, verbose=False)
    data += np.sqrt(cov.data)[:, None] * rng.standard_normal(data.shape)
    return Simulation(
        evoked=mne.EvokedArray(data, info, comment=f"Group {group}", verbose=False),
        cov=cov,
        points=points,
        positions=forward["source_rr"][points].astype(float),
        moments=components if normals is None else components * normals[points],
    )


def localization_error(estimated: ArrayLike, true: ArrayLike) -> float:
    """Return the mean distance between estimated and true dipoles at one sample.

    The dipoles are paired so that the distance is least, and those left over are
    ignored: this is the OSPA metric without its penalty for a wrong count. Report
    the misses and the counts beside it.

    Parameters
    ----------
    estimated : array-like, shape (n_estimated, 3)
        Estimated positions in m.
    true : array-like, shape (n_true, 3)
        True positions in m, in the same frame.

    Returns
    -------
    error : float
        In m. NaN if either set is empty.
    """
    distances = cdist(
        _as_positions("estimated", estimated), _as_positions("true", true)
    )
    if distances.size == 0:
        return float("nan")
    return float(distances[linear_sum_assignment(distances)].mean())


def _as_positions(name: str, positions: ArrayLike) -> np.ndarray:
    array = np.asarray(positions, float)
    if array.size == 0:
        return np.empty((0, 3))
    if array.ndim != 2 or array.shape[1] != 3:
        raise ValueError(f"{name} must have shape (n_dipoles, 3), got {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite: leave out dipoles that are off.")
    return array


def _leadfield(
    info: mne.Info, forward: mne.Forward
) -> tuple[mne.Info, np.ndarray, np.ndarray | None]:
    """Return the common channels, their gain, and the normals if these are fixed.

    The gain is (n_points, 1 or 3, n_channels), along the normal or the head's axes.
    """
    rows = {name: row for row, name in enumerate(forward["sol"]["row_names"])}
    picks = [k for k, name in enumerate(info["ch_names"]) if name in rows]
    if not picks:
        raise ValueError("info and forward have no channel in common.")
    info = mne.pick_info(info, picks, verbose=False)
    for projector in info["projs"]:
        projector["active"] = False  # it has not been applied to the new data
    gain = forward["sol"]["data"][[rows[name] for name in info["ch_names"]]]
    gain = gain.T.reshape(forward["nsource"], -1, len(picks))
    if gain.shape[1] == 1:
        return info, gain, forward["source_nn"]
    if forward["surf_ori"]:
        gain = forward["source_nn"].reshape(-1, 3, 3).transpose(0, 2, 1) @ gain
    return info, gain, None


def _draw_path(grid: np.ndarray, rng: np.random.Generator) -> list[int]:
    """Draw the paper's walk that never turns back; start again at a dead end."""
    tree = KDTree(grid)
    fourth_neighbour = float(np.median(tree.query(grid, [5])[0]))
    radius = _ROUNDING * max(_LONGEST_STEP, fourth_neighbour)
    for _ in range(_PATH_TRIES):
        path = [int(rng.integers(len(grid)))]
        while len(path) < _N_TIMES:
            here, before = grid[path[-1]], grid[path[-2:][0]]
            near = np.sort(tree.query_ball_point(here, radius))
            distance = np.linalg.norm(grid[near] - before, axis=1)
            onward = near[distance > _ROUNDING * np.linalg.norm(here - before)]
            if len(onward) == 0:
                break
            path.append(int(rng.choice(onward)))
        else:
            return path
    raise ValueError(
        f"The {len(grid)} source points of forward leave no room for a moving source. "
        "Use a denser source space, or an odd group."
    )
