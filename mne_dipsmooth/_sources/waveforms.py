"""Each source's waveform in other recordings of the same sensors."""

from typing import Any

import mne
import numpy as np
from mne.utils import logger, warn

from .._heads.sensors.derivations import find_derivations, with_midline
from .._inputs.channels import SAME_VECTOR, projection_vectors
from .._inputs.montage import read_montage
from .._utils.messages import name_some
from .._utils.mne_objects import make_evoked, sensor_types
from .record import Record

_LARGE_CROSSTALK = 0.5
_CHUNK = 100_000  # samples of a Raw that are read at a time


def spatial_filters(fields: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the least noisy filters that each pass one of ``fields`` and no other."""
    weighted = np.linalg.solve(covariance, fields.T).T
    sizes = np.sqrt(np.vecdot(weighted, fields))[:, None]
    unmixing = np.linalg.pinv(weighted @ fields.T / sizes / sizes.T, 1e-6)
    return unmixing @ (weighted / sizes) / sizes


def crosstalk(
    filters: np.ndarray, candidates: list[np.ndarray], masses: list[np.ndarray]
) -> np.ndarray:
    """Return how much of each source (column) shows in each waveform (row).

    A filter blocks the others' fitted fields. So what leaks is the root mean square
    over the fields that a source may have instead, given the probability of each.
    """
    pairs = zip(candidates, masses, strict=True)
    leaks = np.sqrt([(filters @ x.T) ** 2 @ mass / mass.sum() for x, mass in pairs]).T
    np.fill_diagonal(leaks, 1)
    return leaks


def apply_filters(record: Record, inst: Any) -> Any:
    """Return ``inst`` with a channel for each source, in place of its own."""
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise TypeError(
            f"inst must be an mne Raw, Epochs or Evoked, got {type(inst).__name__}."
        )
    filters, picks = _on_channels(_checked_filters(record), record.info, inst.info)
    names = [f"Source {k}" for k in range(len(filters))]
    kept = {x: inst.info[x] for x in ("highpass", "lowpass", "meas_date")}
    info = mne.Info({**mne.create_info(names, inst.info["sfreq"], "dipole"), **kept})
    if isinstance(inst, mne.Evoked):
        data = filters @ inst.data[picks]
        return make_evoked(data, info, inst.times[0], inst.nave, inst.comment)
    if isinstance(inst, mne.BaseEpochs):
        inst = inst if inst.preload else inst.copy().drop_bad(verbose="error")
        return mne.EpochsArray(
            np.array([filters @ x[picks] for x in inst]),
            info,
            inst.events,
            inst.tmin,
            inst.event_id,
            on_missing="ignore",
            metadata=inst.metadata,
            selection=inst.selection,
            drop_log=inst.drop_log,
            verbose="error",
        )
    starts = range(0, inst.n_times, _CHUNK)
    data = np.hstack([filters @ inst.get_data(picks, k, k + _CHUNK) for k in starts])
    raw = mne.io.RawArray(data, info, inst.first_samp, verbose="error")
    notes = inst.annotations.copy()
    notes.ch_names[:] = np.fromiter((() for _ in notes), object)
    if notes.orig_time is None:  # they then count from the first sample
        notes.onset -= inst.first_time
    return raw.set_annotations(notes, emit_warning=False)


def _checked_filters(record: Record) -> np.ndarray:
    if not record.sources:
        raise ValueError(
            "The result lists no source, so there is no waveform to give. Use "
            "result.best_guess.apply(inst), or state the sources with expect."
        )
    if record.filters is None or record.crosstalk is None:
        raise ValueError(
            "This result was saved in format version 1 or 2, which holds no leadfield "
            "of its sources. Run the smoother again, and apply the new result."
        )
    leaks = record.crosstalk - np.eye(len(record.filters))
    into, of = np.unravel_index(leaks.argmax(), leaks.shape)
    said = (
        f"About {leaks.max():.0%} of source {of} may show in source {into}'s waveform"
    )
    if leaks.max() > _LARGE_CROSSTALK:
        warn(f"{said}. See result.crosstalk.", module="mne_dipsmooth")
    elif len(leaks) > 1:
        logger.info(f"{said}; no crosstalk is larger")
    return record.filters


def _on_channels(
    filters: np.ndarray, own: mne.Info, given: mne.Info
) -> tuple[np.ndarray, list[int]]:
    """Return the filters for some rows of ``given``, whose EEG may be bipolar."""
    if not find_derivations(given, own.ch_names):
        return filters, _matching_channels(own, with_midline(given))
    montage = read_montage(given, own)
    rows = _matching_channels(own, montage.info)
    projs = [proj for proj in montage.info["projs"] if proj["active"]]
    lost = projection_vectors(projs, own.ch_names)
    if np.linalg.norm(filters @ lost.T) > SAME_VECTOR * np.linalg.norm(filters):
        raise ValueError(
            "The montage of inst does not show all the voltages that the result uses. "
            "Run the smoother again on data with that montage."
        )
    filters = filters @ montage.convert(np.eye(given["nchan"]))[rows]
    picks = np.flatnonzero(filters.any(axis=0))  # others may hold anything
    return filters[:, picks], picks.tolist()


def _matching_channels(own: mne.Info, given: mne.Info) -> list[int]:
    """Find the result's channels, which must all be there and be good."""
    kinds = dict(zip(given.ch_names, sensor_types(given), strict=True))
    wanted = dict(zip(own.ch_names, sensor_types(own), strict=True))
    shared = [x for x in wanted if x in kinds]
    faults = {
        "lacks": [x for x in wanted if x not in kinds],
        "has another type for": [x for x in shared if kinds[x] != wanted[x]],
        "marks as bad": [x for x in wanted if x in given["bads"]],
    }
    for fault, names in faults.items():
        if names:
            raise ValueError(
                f"inst {fault} {name_some(names)}, which the result uses. Give it the "
                "same channels, or run the smoother again without these."
            )
    if own.compensation_grade and own.compensation_grade != given.compensation_grade:
        raise ValueError(
            f"inst has compensation grade {given.compensation_grade}. Call "
            f"inst.apply_gradient_compensation({own.compensation_grade}) first."
        )
    return [given.ch_names.index(x) for x in wanted]
