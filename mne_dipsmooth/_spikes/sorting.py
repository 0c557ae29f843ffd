"""Decide which spikes are averaged together, and with what shifts."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._inputs.head import Head
from .._utils.diagnostic import Diagnostic
from .alignment import align_spikes, is_visible
from .features import extract_features
from .grouping import OUTLIER, group_spikes
from .spans import MAX_SHIFT
from .trials import Trials

_MANY_OUTLIERS, _MANY_AT_LIMIT = 0.2, 0.25


@dataclass(frozen=True)
class Sorting:
    """Spikes are numbered by their place in the caller's epochs."""

    members: dict[str, np.ndarray]
    outliers: np.ndarray
    shifts: np.ndarray  # (n_epochs,) in samples
    diagnostics: list[Diagnostic]

    @property
    def grouped(self) -> list[int]:
        """The spikes that are in a group."""
        return np.sort(np.concatenate(list(self.members.values()))).tolist()


def given_labels(groups: Any, epochs: mne.BaseEpochs) -> list[str] | None:
    """Return each epoch's label, or None if the groups are to be found."""
    allowed = 'groups must be "auto", "events" or one label per epoch'
    if isinstance(groups, str):
        if groups not in ("auto", "events"):
            raise ValueError(f"{allowed}, got {groups!r}.")
        names = {code: name for name, code in epochs.event_id.items()}
        codes = epochs.events[:, 2]
        return None if groups == "auto" else [str(names.get(x, x)) for x in codes]
    labels = np.asarray(groups, object)
    if labels.shape != (len(epochs.events),):
        got = f"{len(labels)} labels" if labels.ndim == 1 else repr(groups)[:60]
        raise ValueError(f"{allowed} ({len(epochs.events)}), got {got}.")
    return [str(label) for label in labels]


def sort_spikes(
    trials: Trials, head: Head, labels: list[str] | None, align: bool
) -> Sorting:
    """Group the usable spikes, unless they have labels, and align each group."""
    usable, margin = trials.usable, trials.spans.margin
    features = extract_features(trials, head)
    if labels is None:
        numbers = group_spikes(features)
        names = [f"Group {k + 1}" for k in range(numbers.max() + 1)]
    else:
        names = list(dict.fromkeys(labels[index] for index in usable))
        numbers = np.array([names.index(labels[index]) for index in usable])
    shifts, diagnostics = np.zeros(trials.count, int), _diagnose_outliers(numbers)
    if align and not margin:
        message = (
            "The epochs are too short or too coarsely sampled to be shifted, so the "
            "spikes were averaged as marked. Cut them from about -0.6 to 0.2 s."
        )
        diagnostics.append(Diagnostic("not_aligned", message))
    for k, name in enumerate(names):
        own = numbers == k
        if not margin or own.sum() < 2:
            continue
        if is_visible(features.topographies[own], features.noise):
            shifts[usable[own]] = align_spikes(
                trials, head, usable[own], features.noise
            )
            diagnostics += _diagnose_shifts(name, shifts[usable[own]], margin)
        else:
            message = (
                f"{name}: single spikes are too weak or too unlike to be aligned, so "
                "they were averaged as marked. Scattered marks make the onset early."
            )
            diagnostics.append(Diagnostic("not_aligned", message))
    members = {name: usable[numbers == k] for k, name in enumerate(names)}
    return Sorting(members, usable[numbers == OUTLIER], shifts, diagnostics)


def _diagnose_outliers(numbers: np.ndarray) -> list[Diagnostic]:
    count = int(np.sum(numbers == OUTLIER))
    if count <= _MANY_OUTLIERS * len(numbers):
        return []
    message = (
        f"{count} of {len(numbers)} spikes fit no group. They may be artefacts, or "
        "come from a focus with too few spikes to form one. Look at the outliers, "
        "and pass your own labels as groups if you disagree."
    )
    return [Diagnostic("many_outliers", message)]


def _diagnose_shifts(name: str, shifts: np.ndarray, margin: int) -> list[Diagnostic]:
    count = int(np.sum(np.abs(shifts) == margin))
    if count <= max(_MANY_AT_LIMIT, 1 / margin) * len(shifts) or count < 2:
        return []
    message = (
        f"{name}: {count} of {len(shifts)} spikes were shifted by the most allowed, "
        f"{1e3 * MAX_SHIFT:g} ms. Their marks may be further off, which smears the "
        "average and makes the onset early. Put the marks on the peaks."
    )
    return [Diagnostic("marks_far_off", message)]
