"""Decide which spikes are averaged together, and with what shifts."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.head import Head
from ..._marks.review import CANDIDATE, DETECTED, FOUND, OUTLIER_NAME
from ..._utils.diagnostic import Diagnostic
from ..._utils.messages import advice
from ..epochs.cuts import Spikes
from ..epochs.cutting import describe_epochs, event_names
from ..epochs.spans import MAX_SHIFT
from ..epochs.trials import Trials
from .alignment import align_spikes, is_visible
from .constants import SORTING
from .features import Features, extract_features
from .grouping import OUTLIER, REASONS, complete_groups, group_spikes

_MATCHED = FOUND, CANDIDATE, DETECTED  # timed by a matched filter, so not scattered


class Labels(NamedTuple):
    """The group that the user, or the detector, gave each epoch."""

    names: list[str]
    # "events" or "labels"; or "review" or "kinds", where some are outliers or empty
    source: str


@dataclass(frozen=True)
class Sorting:
    """Spikes are numbered by their place in the caller's epochs."""

    members: dict[str, np.ndarray]
    reasons: dict[int, str]  # why each outlier is one
    shifts: np.ndarray  # (n_epochs,) in samples
    diagnostics: list[Diagnostic]
    aligned: list[str]  # the groups that were aligned
    candidates: list[str]  # the groups that nobody has reviewed

    @property
    def outliers(self) -> np.ndarray:
        """The spikes that are in no group."""
        return np.array(list(self.reasons), int)

    @property
    def grouped(self) -> list[int]:
        """The spikes that are in a group."""
        return np.sort(np.concatenate(list(self.members.values()))).tolist()


def given_labels(groups: Any, epochs: Spikes) -> Labels | None:
    """Return each epoch's label, or None if the groups are to be found."""
    allowed = 'groups must be "auto", "events" or one label per epoch'
    if not isinstance(groups, str):
        labels = np.asarray(groups, object)
        if labels.shape != (len(epochs.events),):
            got = f"{len(labels)} labels" if labels.ndim == 1 else repr(groups)[:60]
            raise ValueError(f"{allowed} ({len(epochs.events)}), got {got}.")
        return Labels([str(label) for label in labels], "labels")
    if groups == "events":
        return Labels(event_names(epochs), "events")
    if groups != "auto":
        raise ValueError(f"{allowed}, got {groups!r}.")
    if (column := getattr(epochs.metadata, "reviewed_group", None)) is not None:
        reviewed = list(map(str, column.fillna("")))
        if set(reviewed) - {"", OUTLIER_NAME}:
            return Labels(reviewed, "review")
    table = describe_epochs(epochs)[0]
    is_candidate = table["origin"] == CANDIDATE
    kinds = table["label"].map(str).str.removeprefix("kind ").where(is_candidate, "")
    return Labels(kinds.tolist(), "kinds") if is_candidate.any() else None


def sort_spikes(
    trials: Trials, head: Head, labels: Labels | None, align: bool
) -> Sorting:
    """Group the usable spikes, unless they have labels, and align each group."""
    usable, margin = trials.usable, trials.spans.margin
    features = extract_features(trials, head)
    if labels is None:
        numbers = group_spikes(features)
        names = [f"Group {k + 1}" for k in range(numbers.max() + 1)]
    elif labels.source in ("review", "kinds"):
        names, numbers = _as_reviewed([labels.names[k] for k in usable], features)
    else:
        names = list(dict.fromkeys(labels.names[k] for k in usable))
        numbers = np.array([names.index(labels.names[k]) for k in usable])
    members, candidates, aligned, diagnostics = {}, [], [], _diagnose_outliers(numbers)
    if align and not margin:
        message = (
            "The data around the marks are too short or too coarsely sampled to be "
            "shifted, so the spikes were averaged as marked."
        ) + advice("cut the epochs from about -0.6 to 0.2 s.")
        diagnostics.append(Diagnostic("not_aligned", message))
    shifts, origins = np.zeros(trials.count, int), trials.table["origin"].to_numpy()
    for k, name in enumerate(names):
        own = usable[numbers == k]
        if np.mean(origins[own] == CANDIDATE) > 0.5:
            name = f"Candidate {k + 1}" if name == f"Group {k + 1}" else name
            candidates.append(name)
        members[name] = own
        if not margin or len(own) < 2:
            continue
        if is_visible(features.topographies[numbers == k], features.noise):
            shifts[own] = align_spikes(trials, head, own, features.noise)
            aligned.append(name)
            diagnostics += _diagnose_shifts(name, shifts[own], margin)
        elif np.isin(origins[own], _MATCHED).mean() <= 0.5:
            message = (
                f"{name}: single spikes are too weak or too unlike to be aligned, so "
                "they were averaged as marked. Scattered marks make the onset early."
            )
            diagnostics.append(Diagnostic("not_aligned", message))
    reasons = {int(usable[k]): REASONS[x] for k, x in enumerate(numbers) if x < 0}
    diagnostics = [*map(candidate_doubt, candidates), *diagnostics]
    return Sorting(members, reasons, shifts, diagnostics, aligned, candidates)


def _as_reviewed(given: list[str], features: Features) -> tuple[list[str], np.ndarray]:
    """Keep the reviewer's groups in the order of their numbers, then the named ones."""
    kept = sorted(
        set(given) - {"", OUTLIER_NAME},
        key=lambda x: (int(x) if x.isdecimal() else np.inf, x),
    )
    if not kept:
        raise ValueError("None of the spikes that were given a group can be used.")
    numbers = np.array([kept.index(x) if x in kept else OUTLIER for x in given])
    if "" in given:
        numbers = complete_groups(features, numbers, np.array(given) == "")
    names = [f"Group {k + 1}" if x.isdecimal() else x for k, x in enumerate(kept)]
    return names, numbers


def candidate_doubt(name: str) -> Diagnostic:
    """Say that a group was detected, and that nobody has looked at it."""
    message = (
        f"{name} was detected automatically, and nobody has reviewed it. Waves that "
        "are picked by their field give a source whatever they are, so it may be an "
        "artefact or a normal wave. Review its discharges in the report, and run the "
        "reviewed table."
    )
    return Diagnostic("unreviewed_candidates", message)


def _diagnose_outliers(numbers: np.ndarray) -> list[Diagnostic]:
    count = int(np.sum(numbers < 0))
    if count <= SORTING.many_outliers * len(numbers):
        return []
    message = (
        f"{count} of {len(numbers)} spikes fit no group. They may be artefacts, or "
        "come from a focus with too few spikes to form one. Look at the outliers."
    ) + advice(
        "pass your own labels as groups if you disagree.",
        "To regroup them, edit spikes.tsv and pass it as --marks.",
    )
    return [Diagnostic("many_outliers", message)]


def _diagnose_shifts(name: str, shifts: np.ndarray, margin: int) -> list[Diagnostic]:
    count = int(np.sum(np.abs(shifts) == margin))
    if count <= max(SORTING.many_at_limit, 1 / margin) * len(shifts) or count < 2:
        return []
    message = (
        f"{name}: {count} of {len(shifts)} spikes were shifted by the most allowed, "
        f"{1e3 * MAX_SHIFT:g} ms. Their marks may be further off, which smears the "
        "average and makes the onset early. Put the marks on the peaks."
    )
    return [Diagnostic("marks_far_off", message)]
