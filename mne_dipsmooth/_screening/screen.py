"""Screen the channels of a recording, before anything is whitened."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress

import mne
import numpy as np
from mne.io.constants import FIFF

from .._heads.sensors.electrode_names import SPHENOIDALS, channels_named, electrode_key
from .._heads.sensors.layout import is_position, recorded_position
from .._inputs.channels import (
    covariance_of,
    make_projection,
    projection_vectors,
    rows_of,
)
from .._inputs.checks import check_forward
from .._inputs.leadfield import Leadfield
from .._inputs.montage import read_montage
from .._inputs.samples.trials import Average, as_average, baseline_covariance
from .._inputs.samples.window import Baseline, baseline_samples, window_samples
from .._utils.diagnostic import Diagnostic
from .._utils.digest import digest
from .._utils.messages import advice, name_some, option
from .._utils.mne_objects import SENSOR_TYPES, check_types, sensor_types
from .._utils.threads import one_blas_thread
from .background import from_covariance, from_samples
from .constants import SCREENING
from .faults import Fault, find_faults
from .prediction import Sensors

KeepChannels = str | Sequence[str]

_LEFT_OUT = {
    "dead": "dead channel(s), with almost no signal",
    "loud": "loud channel(s), far larger or noisier than the rest",
    "bridged": "bridged electrodes, which record the same signal",
    "duplicate": "channel(s) that repeat another at the same place",
    "interpolated": "electrode(s) that were computed from the others",
    "swapped": "electrodes that seem swapped, as each fits the other's place",
    "needle": "sphenoidal electrode(s), whose tips lie far under the head model's skin",
    "unlike": "channel(s) whose background does not follow their neighbours'",
}

_Found = list[tuple[str, tuple[str, ...]]]  # kinds of fault, and their channels


@dataclass(frozen=True)
class Screen:
    """What channels are judged by. It keeps its last work for the next recording."""

    fwd: mne.Forward
    cov: mne.Covariance | None
    _sensors: dict[str, tuple[str, Sensors | None]] = field(default_factory=dict)
    _faults: dict[str, tuple[str, list[Fault]]] = field(default_factory=dict)

    def sensors(
        self, kind: str, names: list[str], removed: np.ndarray
    ) -> Sensors | None:
        """Describe the channels; None if the source space is too small to go by."""
        key = digest(names, removed)
        if (known := self._sensors.get(kind)) is None or known[0] != key:
            leadfield = Leadfield.from_forward(self.fwd, names)
            x = {ch["ch_name"]: ch["loc"][0] for ch in self.fwd["info"]["chs"]}
            across = np.array([x[name] for name in names]) if kind == "eeg" else None
            fields = leadfield.sample(SCREENING.source_points).astype(float)
            with np.errstate(invalid="ignore"):  # at unusable points
                made = Sensors.from_fields(fields, removed, across)
            known = self._sensors[kind] = key, made if made.covariance.any() else None
        return known[1]

    def faults_of_cov(
        self, kind: str, names: list[str], sensors: Sensors, sfreq: float
    ) -> list[Fault]:
        """Judge the channels by the covariance."""
        if self.cov is None or self.cov["nfree"] <= 0:  # an ad hoc one tells nothing
            return []
        key = digest(names, sensors.removed, sfreq)
        if (known := self._faults.get(kind)) is None or known[0] != key:
            matrix, nfree = covariance_of(self.cov, names), self.cov["nfree"]
            found = []
            if np.isfinite(matrix).all() and matrix.diagonal().min() >= 0:
                found = find_faults(sensors, from_covariance(matrix, nfree, sfreq))
            known = self._faults[kind] = key, found
        return known[1]


def check_keep_channels(keep: KeepChannels, info: mne.Info) -> list[str]:
    """Return the names of the channels that the screening must leave alone."""
    names = [keep] if isinstance(keep, str) else keep
    if not isinstance(names, Iterable) or not all(isinstance(x, str) for x in names):
        raise TypeError(
            f"keep_channels must be a list of channel names, or 'all'; got {keep!r}."
        )
    if list(names) == ["all"]:
        return list(info.ch_names)
    meant = {name: channels_named(name, info.ch_names) for name in names}
    if unknown := [name for name in meant if not meant[name]]:
        raise ValueError(
            f"{option('keep_channels')} names {name_some(unknown)}, but the channels "
            f"are {name_some(info.ch_names)}."
        )
    return [name for found in meant.values() for name in found]


def screen_recording(
    data: mne.Evoked | mne.BaseEpochs,
    screen: Screen,
    keep: KeepChannels,
    tmin: float | None,
    tmax: float | None,
    baseline: Baseline,
    chosen: Collection[str] | None = None,
) -> tuple[Average, mne.Covariance, list[Diagnostic]]:
    """Average the data, leave out what cannot be used, and get a noise covariance.

    The average's info marks those channels as bad, and any not among ``chosen``.
    """
    evoked, residuals = as_average(data)
    check_types(evoked=evoked)
    info = evoked.info
    if chosen is not None:
        sensors = np.array(info.ch_names)[sensor_types(info) != ""].tolist()
        others = [x for x in sensors if x not in chosen and x not in info["bads"]]
        if others:
            info = info.copy()
            info["bads"] += others
    montage = read_montage(info, screen.fwd, screen.cov, evoked.data)
    evoked, cov = montage.evoked(evoked), montage.cov
    residuals = None if residuals is None else montage.convert(residuals)
    evoked.info, faults = screen_evoked(
        evoked,
        screen if cov is screen.cov else Screen(screen.fwd, cov),
        keep,
        tmin=tmin,
        tmax=tmax,
        baseline=baseline,
        residuals=residuals,
    )
    diagnostics = montage.diagnostics + faults
    if cov is None:
        with one_blas_thread():
            cov, more = baseline_covariance(
                data, montage.convert, evoked.info, tmin, tmax, baseline
            )
        diagnostics += more
    return Average(evoked, residuals), cov, diagnostics


def screen_evoked(
    evoked: mne.Evoked,
    screen: Screen,
    keep: KeepChannels = (),
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    baseline: Baseline = "auto",
    residuals: np.ndarray | None = None,
) -> tuple[mne.Info, list[Diagnostic]]:
    """Return the info with faulty channels marked bad, by baseline and covariance.

    ``residuals`` of the trials, (n, n_channels, n_times), give more baseline to go by.
    """
    times, sfreq = evoked.times, evoked.info["sfreq"]
    window = window_samples(times, sfreq, tmin, tmax)
    quiet = baseline_samples(times, sfreq, baseline, evoked.baseline, window)
    trials = [evoked.data] if residuals is None else residuals
    stretches = [] if quiet is None else [trial[:, quiet] for trial in trials]
    return screen_channels(evoked.info, screen, stretches, len(stretches), keep)


def screen_channels(
    info: mne.Info,
    screen: Screen,
    stretches: Iterable[np.ndarray],
    count: int,
    keep: KeepChannels = (),
) -> tuple[mne.Info, list[Diagnostic]]:
    """Return the info with faulty channels marked bad; a copy if there are any.

    ``stretches`` are ``count`` stretches of background of one length, each with the
    rows of ``info``. They are read one at a time.
    """
    kept = set(check_keep_channels(keep, info))
    if kept.issuperset(info.ch_names):
        return info, []
    check_forward(screen.fwd)
    needles = _needles(info, screen.fwd)
    with one_blas_thread():
        found = list(
            _search(info, screen, _cut(stretches, count, info["sfreq"]), needles)
        )
    found += [("needle", (name,)) for name in needles]
    bads = [x for kind, names in found if kind != "ears" for x in names]
    if found:
        info = info.copy()
        info["bads"] += [name for name in dict.fromkeys(bads) if name not in kept]
    for kind, side in found:
        if kind == "ears":
            info["projs"].append(make_projection(side, np.ones(len(side)), "Own ear"))
    return info, list(_describe(found, kept))


def _needles(info: mne.Info, fwd: mne.Forward) -> list[str]:
    """Name the good sphenoidal electrodes that only their names have placed."""
    good = set(info.ch_names) - set(info["bads"])
    return [
        ch["ch_name"]
        for ch in fwd["info"]["chs"]
        if ch["kind"] == FIFF.FIFFV_EEG_CH and ch["ch_name"] in good
        if electrode_key(ch["ch_name"]) in SPHENOIDALS
        if not is_position(recorded_position(ch))
    ]


def _cut(stretches: Iterable[np.ndarray], count: int, sfreq: float) -> np.ndarray:
    """Return (n_pieces, n_channels, n_times), from all over a long recording."""
    pieces: list[np.ndarray] = []
    for k, stretch in enumerate(stretches):
        n_pieces = max(round(stretch.shape[1] / (SCREENING.piece * sfreq)), 1)
        length = stretch.shape[1] // n_pieces
        step = 1 + count * stretch.size // SCREENING.max_values
        for j in range(-k * n_pieces % step, n_pieces, step):
            pieces.append(stretch[:, j * length : (j + 1) * length].real.astype(float))
    return np.array(pieces)


def _search(
    info: mne.Info, screen: Screen, pieces: np.ndarray, unused: list[str]
) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Judge each type of sensor by its samples, and what is left by the covariance."""
    fwd, cov = screen.fwd, screen.cov
    usable = set(fwd["sol"]["row_names"]) - {
        *info["bads"],
        *fwd["info"]["bads"],
        *unused,
    }
    projs = [proj for proj in info["projs"] if proj["active"]]
    judges = [partial(_faults_of_samples, info, pieces)] if len(pieces) else []
    judges.append(partial(screen.faults_of_cov, sfreq=info["sfreq"]))
    if cov is not None:
        usable = usable.intersection(cov.ch_names) - set(cov["bads"])
        projs += cov["projs"]
    types = dict(zip(info.ch_names, sensor_types(info).tolist(), strict=True))
    for kind in SENSOR_TYPES:
        names = [x for x in info.ch_names if types[x] == kind and x in usable]
        if len(names) < SCREENING.min_channels:
            continue
        sensors = screen.sensors(kind, names, projection_vectors(projs, names))
        if sensors is None:
            continue
        rows = np.arange(len(names))
        for judge in judges:
            left = [names[k] for k in rows]
            for fault, channels in judge(kind, left, sensors.pick(rows)):
                if fault == "ears":
                    sensors = sensors.by_sides()
                    yield from (
                        (fault, tuple(compress(names, x))) for x in sensors.sides
                    )
                else:
                    yield fault, (accused := tuple(left[k] for k in channels))
                    rows = np.array([k for k in rows if names[k] not in accused])


def _faults_of_samples(
    info: mne.Info, pieces: np.ndarray, kind: str, names: list[str], sensors: Sensors
) -> list[Fault]:
    pieces = pieces[:, rows_of(names, info.ch_names)]
    if not np.isfinite(pieces).all():  # refused later, with the channels' names
        return []
    return find_faults(sensors, from_samples(pieces, info["sfreq"], kind == "eeg"))


def _describe(found: _Found, kept: set[str]) -> Iterator[Diagnostic]:
    overrule = advice(
        "to use them all the same, name them in keep_channels.",
        command="To use them all the same, name them after --keep-channels.",
    )
    for kind, words in _LEFT_OUT.items():
        groups = [
            [x for x in names if x not in kept] for k, names in found if k == kind
        ]
        if listed := [" and ".join(group) for group in groups if group]:
            yield Diagnostic(
                f"{kind}_channels",
                f"Left out {words}: {', '.join(listed)}. Check them in the recording."
                + overrule,
            )
    if any(kind == "ears" for kind, _ in found):
        yield Diagnostic(
            "several_references",
            "The left and the right electrodes seem to have different references, such "
            "as their own ears: the background has a step at the midline. The voltages "
            "between the left, the midline and the right were therefore not used. An "
            "export with one reference for all electrodes loses nothing."
            + advice(
                "keep_channels='all' takes them as they are.",
                command="--keep-channels all takes them as they are.",
            ),
        )
