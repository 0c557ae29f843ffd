"""Simulated recordings whose head, source and noise all differ from the model.

::

    from benchmarks.heads import load_head
    from benchmarks.realistic.simulate import simulate

    head = load_head("sample")
    evoked, cov, truth = simulate(head, "meg", "spread", 50, seed=0)
    result = smooth_dipoles(evoked, head.pick("meg").forward, cov, tmin=-0.072)
    truth[0].position(-0.028), truth[0].onset, truth[0].amplitude

``truth`` is a tuple of `Source`, the earliest first; `cases` describes them.
The modality is ``"meg"``, ``"eeg"`` or ``"meg+eeg"``. The strength is the whitened
norm of the signal at 0 ms: 15 is a single spike, and 50 the average of 11 such
(``evoked.nave``). The evoked runs from -300 to 40 ms at 250 Hz; the 228 ms before
-72 ms are its baseline.

Each seed has its own true head: shifted by 1.2 mm and turned by 0.5° per axis (sd)
under the sensors, with the skull's conductivity times 0.7 or 1.4. True positions
stay with the anatomy, so errors include the coregistration's. The covariance that
is handed over is off by a factor of 0.5 to 2.

Seeds below 2000 are for tuning, and the others for the report. Trials are cached
in ``results/trials``. To make many, call `prepare` first: it needs one forward
computation a seed, not one a trial.
"""

import pickle
import zlib
from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import mne
import numpy as np

from mne_dipsmooth.datasets._head import dipole_gain
from mne_dipsmooth.datasets._noise import NOISE_BAND, colored_noise

from ..heads import RESULTS, Head, cached, cached_bem
from .cases import PEAK, SFREQ, TIMES, draw_case

STRENGTHS = (15, 50)
_SHIFT = 0.0012  # m, sd per axis


@dataclass(frozen=True)
class Source:
    """A true source, at each sample of the evoked."""

    positions: np.ndarray  # (n_times, 3) m, in the head frame of the forward
    amplitude: np.ndarray  # (n_times,) A·m
    onset: float  # s, when it rises through 20% of its own peak
    peak_time: float

    def position(self, time):
        return self.positions[sample_at(time)]


@dataclass(frozen=True, eq=False)
class MisplacedHead(Head):
    """A head whose coregistration is worse than usual."""

    shift: float = _SHIFT


class Trial(NamedTuple):
    evoked: mne.Evoked
    cov: mne.Covariance
    truth: tuple[Source, ...]


class Run(NamedTuple):
    modality: str
    case: str
    strength: int
    seed: int

    @property
    def name(self):
        return "-".join(map(str, self))

    @property
    def nave(self):
        return max(1, round((self.strength / STRENGTHS[0]) ** 2))


def simulate(head, modality, case, strength, seed):
    """Return one trial; the same arguments always give the same one."""
    run = Run(modality, case, strength, seed)
    prepare(head, [run])
    data, cov_factor, truth = read_pickle(_path(head, run))
    sensors = head.pick(modality)
    cov = sensors.cov.copy()
    cov["data"] = cov_factor * cov.data
    data = projector(sensors) @ data
    return Trial(make_evoked(sensors.info, data, run.nave), cov, truth)


def prepare(head, runs):
    """Put the trials of these `Run`s in the cache."""
    by_seed = defaultdict(list)
    for run in runs:
        if not _path(head, run).exists():
            by_seed[run.seed].append(run)
    for seed, missing in by_seed.items():
        plans = [draw_case(head, run.case, rng_for("case", *run)) for run in missing]
        with mne.use_log_level("error"):
            fields = iter(_true_fields(head, seed, sum(plans, [])))
            for run, sources in zip(missing, plans, strict=True):
                trial = _mix(head, run, sources, [next(fields) for _ in sources])
                cached(_path(head, run), lambda t=trial: t, str, write_pickle)


def sample_at(time):
    """Return the index in the evoked of the sample at ``time``."""
    return int(np.abs(TIMES - time).argmin())


def rng_for(*key):
    """Return a generator that depends on ``key`` alone."""
    return np.random.default_rng(zlib.crc32(repr(key).encode()))


def make_evoked(info, data, nave):
    """Wrap ``data`` at the bench's times."""
    return mne.EvokedArray(
        data, _bench_info(info), TIMES[0], nave=nave, verbose="error"
    )


def read_pickle(path):
    return pickle.loads(path.read_bytes())


def write_pickle(path, value):
    path.write_bytes(pickle.dumps(value))


def _bench_info(info):
    band = dict(sfreq=SFREQ, highpass=NOISE_BAND[0], lowpass=NOISE_BAND[1])
    return mne.Info({**info.copy(), **band})


def _path(head, run):
    return RESULTS / "trials" / head.name / f"{run.name}.pkl"


def _mix(head, run, plans, fields):
    """Scale the sources and add noise; return data, covariance factor and truth."""
    sensors, whitener = head.pick(run.modality), _whitener(head, run.modality)
    rows = [head.info.ch_names.index(name) for name in sensors.info.ch_names]
    n_times = len(plans[0].course if plans else TIMES)
    held = np.minimum(np.arange(n_times), len(TIMES) - 1)  # sources stay put after
    signal = np.zeros((len(rows), n_times))
    amplitudes = []
    for plan, field in zip(plans, fields, strict=True):
        norm = np.linalg.norm(whitener @ field[rows, sample_at(plan.peak_time)])
        amplitudes.append(plan.weight / norm * plan.course)
        signal += field[rows][:, held] * amplitudes[-1]
    peak = np.linalg.norm(whitener @ signal[:, sample_at(PEAK)])
    scale = run.strength / peak / np.sqrt(run.nave) if plans else 0.0
    truth = tuple(
        Source(plan.centres[held], scale * amplitude, plan.onset, plan.peak_time)
        for plan, amplitude in zip(plans, amplitudes, strict=True)
    )
    rng = rng_for("noise", *run)
    noise = _noise(sensors, n_times, rng)
    data = scale * signal + noise / np.sqrt(run.nave)
    return data, 2 ** rng.uniform(-1, 1), truth


def _noise(head, n_times, rng):
    if head.background is None:
        return colored_noise(head.cov, n_times, SFREQ, rng)
    epoch = rng.choice(head.background)
    start = rng.integers(epoch.shape[1] - n_times)
    return epoch[:, start : start + n_times]


@cache
def _whitener(head, modality):
    sensors = head.pick(modality)
    return mne.cov.compute_whitener(sensors.cov, sensors.info, pca=True)[0]


@cache
def projector(head):
    """Return the matrix that applies the head's projectors."""
    info = head.info.copy()
    for proj in info["projs"]:
        proj["active"] = False  # MNE skips those that it takes as applied
    identity = mne.EvokedArray(np.eye(info["nchan"]), info, verbose="error")
    return identity.apply_proj(verbose="error").data


def _true_fields(head, seed, plans):
    """Return each plan's field per A·m, (n_channels, n_times), in the true head."""
    if not plans:
        return []
    points = np.concatenate([p.centres[:, None] + p.offsets for p in plans], axis=1)
    distinct, index = np.unique(points.reshape(-1, 3), axis=0, return_inverse=True)
    gain = _true_gain(head, seed, distinct)
    ends = np.cumsum([len(plan.offsets) for plan in plans])
    indices = np.split(index.reshape(points.shape[:2]), ends[:-1], axis=1)
    return [
        np.einsum("ctdk,tdk->ct", gain[:, own], plan.moments)
        for plan, own in zip(plans, indices, strict=True)
    ]


def _true_gain(head, seed, points):
    """Return (n_channels, n_points, 3) for points given in the nominal head frame."""
    rng = rng_for("head", seed)
    error = mne.transforms.rotation(*rng.normal(0, np.deg2rad(0.5), 3))
    error[:3, 3] = rng.normal(0, getattr(head, "shift", _SHIFT), 3)
    mri_head = head.forward["mri_head_t"]["trans"]
    rr = mne.transforms.apply_trans(np.linalg.inv(mri_head), points)
    trans = mne.Transform("mri", "head", error @ mri_head)
    bem = _true_bem(head, (0.7, 1.4)[seed % 2])
    return dipole_gain(head.info, bem, trans, rr) @ error[:3, :3]


@cache
def _true_bem(head, skull_factor):
    def make_surfaces():
        surfaces = deepcopy(head.bem["surfs"])
        surfaces[1]["sigma"] = surfaces[1]["sigma"] * skull_factor
        return surfaces

    return cached_bem(f"{head.anatomy}-skull{skull_factor}", make_surfaces)
