"""Which channels to use, and what is projected out of them."""

import copy
import re
from collections.abc import Collection, Iterable, Sequence

import mne
import numpy as np
from mne.io.constants import FIFF

from .._utils.diagnostic import Diagnostic
from .._utils.messages import name_some
from .._utils.mne_objects import SENSOR_TYPES, sensor_types
from .constants import INPUTS

# Vectors that differ by less are one vector, saved twice in single precision.
SAME_VECTOR = 1e-4
_DERIVED = (FIFF.FIFFV_COIL_EEG_BIPOLAR, FIFF.FIFFV_COIL_EEG_CSD)
_MONITORS = {
    "heart": (FIFF.FIFFV_ECG_CH, re.compile(r"E[CK]G", re.IGNORECASE)),
    "eyes": (FIFF.FIFFV_EOG_CH, re.compile(r"EOG|(?<![A-Z])[LR]OC", re.IGNORECASE)),
}


def monitor_kinds(info: mne.Info) -> dict[str, str]:
    """Map ECG channels to "heart" and EOG channels to "eyes", by type or by name."""
    untyped = (FIFF.FIFFV_EEG_CH, FIFF.FIFFV_MISC_CH, FIFF.FIFFV_BIO_CH)
    return {
        ch["ch_name"]: organ
        for ch in info["chs"]
        for organ, (kind, name) in _MONITORS.items()
        if ch["kind"] == kind or (ch["kind"] in untyped and name.search(ch["ch_name"]))
    }


def type_as_monitors(info: mne.Info, names: Sequence[str]) -> list[str]:
    """Give the ECG and EOG among ``names`` their types, and return the other names."""
    monitors = monitor_kinds(info)
    for name in monitors.keys() & set(names):
        # set_channel_types() refuses a channel that an average reference includes.
        channel = info["chs"][info.ch_names.index(name)]
        channel.update(
            kind=_MONITORS[monitors[name]][0], coil_type=FIFF.FIFFV_COIL_NONE
        )
    return [name for name in names if name not in monitors]


def without_monitors(evoked: mne.Evoked) -> mne.Evoked:
    """Return a copy without the ECG and EOG channels that are not typed as EEG."""
    others = monitor_kinds(evoked.info).keys() - _types(evoked.info).keys()
    return evoked.copy().drop_channels(list(others))


def name_bads(
    info: mne.Info,
    sensors: mne.Info,
    cov: mne.Covariance | None,
    derivations: Collection[str],
) -> list[Diagnostic]:
    """Name the MEG and EEG channels that any of the inputs marks as bad."""
    types = _types(info)
    marked = {*info["bads"], *sensors["bads"], *(cov["bads"] if cov else ())}
    placed = marked & {*sensors["ch_names"], *derivations}
    return [
        Diagnostic(code, f"Left out channel(s) {why}: {_list_all(names, types)}.")
        for code, chosen, why in [
            ("bad_channels", placed, "marked as bad"),
            ("unplaced_channels", marked - placed, "with no place in the head model"),
        ]
        if (names := [name for name in types if name in chosen])
    ]


def mark_unknown(
    info: mne.Info, known: Sequence[str]
) -> tuple[mne.Info, list[Diagnostic]]:
    """Copy ``info`` with the sensors that a forward solution lacks marked as bad.

    They then stay out of a noise estimate too. An ECG or an EOG gets its own type.
    """
    info = info.copy()
    good = {x: kind for x, kind in _types(info).items() if x not in info["bads"]}
    if not good:
        return info, []
    kept, diagnostics = _keep_known(good, known, "forward solution")
    unknown = type_as_monitors(info, [name for name in good if name not in kept])
    info["bads"] = [*info["bads"], *unknown]
    coils = {ch["ch_name"]: ch["coil_type"] for ch in info["chs"]}
    if derived := [name for name in kept if coils[name] in _DERIVED]:
        raise ValueError(
            f"The data hold bipolar or CSD channels ({name_some(derived)}) that cannot "
            "be traced to the electrodes of the forward solution. Pass the EEG as it "
            "was before that step, or drop these channels."
        )
    return info, diagnostics


def _types(info: mne.Info) -> dict[str, str]:
    pairs = zip(info.ch_names, sensor_types(info).tolist(), strict=True)
    return {name: kind for name, kind in pairs if kind}


def _list_all(names: list[str], types: dict[str, str]) -> str:
    """Name every channel, or its type if none of that is left."""
    left = {kind for name, kind in types.items() if name not in names}
    gone = [kind for kind in SENSOR_TYPES if kind in set(types.values()) - left]
    whole = [f"all of type {kind}" for kind in gone if kind != "eeg"]
    return ", ".join(whole + [x for x in names if types[x] in {*left, "eeg"}])


def select_channels(
    info: mne.Info, fwd: mne.Forward, cov: mne.Covariance
) -> tuple[list[int], list[Diagnostic]]:
    """Index the MEG and EEG channels of ``info`` that are good in all three."""
    types, bads = _types(info), {*info["bads"], *fwd["info"]["bads"], *cov["bads"]}
    good = {name: kind for name, kind in types.items() if name not in bads}
    if not good:
        raise ValueError(
            "The data hold no good MEG or EEG channel. Check the channel types, and "
            "which are marked as bad in each of the inputs."
        )
    good, diagnostics = _keep_known(good, fwd["sol"]["row_names"], "forward solution")
    good, more = _keep_known(good, cov.ch_names, "covariance")
    good, flat = _keep_noisy(good, cov)
    picks = [i for i, name in enumerate(info.ch_names) if name in good]
    return picks, diagnostics + more + flat


def _keep_known(
    types: dict[str, str], known: Sequence[str], owner: str
) -> tuple[dict[str, str], list[Diagnostic]]:
    """Keep the channels that are among ``known``, and name the others."""
    known_set = set(known)
    kept = {name: kind for name, kind in types.items() if name in known_set}
    if not kept:
        raise ValueError(
            f"The data and the {owner} have no good MEG or EEG channel in common: "
            f"the data have {name_some(types, 3)}; the {owner} has "
            f"{name_some(known, 3)}. Compute the {owner} for this recording, or "
            "rename the channels to match."
        )
    missing = [name for name in types if name not in kept]
    return kept, [name_missing(_list_all(missing, types), owner)] if missing else []


def name_missing(names: str, owner: str) -> Diagnostic:
    """Say that the forward solution or the covariance lacks these channels."""
    needs = ", which needs their positions" if owner == "forward solution" else ""
    message = (
        f"Left out channel(s) missing from the {owner}: {names}. Drop them from the "
        f"data, or add them to the {owner}{needs}."
    )
    return Diagnostic("missing_channels", message)


def _keep_noisy(
    types: dict[str, str], cov: mne.Covariance
) -> tuple[dict[str, str], list[Diagnostic]]:
    """Drop channels with no noise in the covariance: they would weigh infinitely."""
    variance = dict(zip(types, covariance_of(cov, list(types)).diagonal(), strict=True))
    flat: list[str] = []
    for kind in (x for x in SENSOR_TYPES if x in types.values()):
        own = {name: variance[name] for name in types if types[name] == kind}
        floor = INPUTS.flat_variance * np.median(list(own.values()))
        silent = [name for name, x in own.items() if abs(x) < floor]
        flat += [] if kind == "eeg" and len(silent) == 1 else silent  # the reference
    if not flat:
        return types, []
    message = (
        f"Left out channel(s) that the noise estimate takes for flat: "
        f"{', '.join(flat)}. Mark them as bad."
    )
    kept = {name: kind for name, kind in types.items() if name not in flat}
    return kept, [Diagnostic("flat_channels", message)]


def covariance_of(cov: mne.Covariance, names: Sequence[str]) -> np.ndarray:
    """Return the full matrix of the named channels, in their order."""
    rows, data = rows_of(names, cov.ch_names), np.asarray(cov.data, float)
    return np.diag(data[rows]) if data.ndim == 1 else data[np.ix_(rows, rows)]


def rows_of(names: Iterable[str], every: Sequence[str]) -> list[int]:
    """Return the place of each name among ``every``."""
    row = {name: k for k, name in enumerate(every)}
    return [row[name] for name in names]


def used_info(info: mne.Info, picks: list[int], cov: mne.Covariance) -> mne.Info:
    """Copy the picked channels, with all projectors and an average EEG reference."""
    with mne.use_log_level("error"):
        used = mne.pick_info(info, picks)
    eeg = [name for name, kind in _types(used).items() if kind == "eeg"]
    candidates = [*used["projs"], *cov["projs"]]
    candidates += [average_reference(eeg)] if eeg else []
    used["projs"].clear()
    vectors = np.empty((0, len(picks)))
    for proj in candidates:
        new = projection_vectors([proj], used.ch_names)
        leftover = new.T - span(vectors) @ (span(vectors).T @ new.T)
        if np.linalg.norm(leftover) > SAME_VECTOR:
            used["projs"].append(copy.deepcopy(proj))
            vectors = np.vstack([vectors, new])
    return used


def average_reference(names: list[str]) -> mne.Projection:
    """Return the projector that takes the mean of these electrodes out."""
    proj = make_projection(names, np.ones(len(names)), "Average EEG reference")
    proj["kind"] = FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    return proj


def make_projection(
    names: Sequence[str], vector: np.ndarray, why: str
) -> mne.Projection:
    """Return the projector that takes one pattern out of the named channels."""
    data: dict = dict(nrow=1, ncol=len(names), row_names=None, col_names=list(names))
    data["data"] = vector[None] / np.linalg.norm(vector)
    return mne.Projection(data=data, desc=why)


def projection_vectors(
    projs: Sequence[mne.Projection], names: Sequence[str]
) -> np.ndarray:
    """Return the unit vectors of ``projs`` on ``names``, (n_vectors, len(names))."""
    blocks = [np.empty((0, len(names)))]
    for proj in projs:
        column = {name: i for i, name in enumerate(proj["data"]["col_names"])}
        columns = np.array([column.get(name, -1) for name in names])
        blocks.append(np.where(columns >= 0, proj["data"]["data"][:, columns], 0.0))
    vectors = np.vstack(blocks)
    norms = np.linalg.norm(vectors, axis=1)
    return vectors[norms > 0] / norms[norms > 0, None]


def span(vectors: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the rows of ``vectors``."""
    _, singular, directions = np.linalg.svd(vectors, full_matrices=False)
    return directions[singular > SAME_VECTOR].T
