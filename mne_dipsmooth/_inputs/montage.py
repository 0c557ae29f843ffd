"""From the channels as they were recorded to those of the forward solution.

A bipolar or ear-referenced montage holds differences ``d = D v`` of the electrodes'
potentials. Its pseudo-inverse gives ``v`` but for the null space of ``D``: one constant
for each chain that no channel joins to the others. With a projector for each, the data
and the leadfield lose the same directions, which is the same as taking the differences
of the leadfield. All later steps then see single electrodes.
"""

from dataclasses import dataclass, replace

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.linalg import block_diag, null_space
from scipy.sparse.csgraph import connected_components

from .._heads.sensors.derivations import (
    Derivations,
    electrode_info,
    find_derivations,
    with_midline,
)
from .._utils.diagnostic import Diagnostic
from .._utils.messages import advice, name_some
from .channels import (
    average_reference,
    covariance_of,
    make_projection,
    mark_unknown,
    name_bads,
    name_missing,
    projection_vectors,
    rows_of,
    span,
)
from .samples.flat import screened_info

_AVERAGE = FIFF.FIFFV_PROJ_ITEM_EEG_AVREF


@dataclass(frozen=True)
class Montage:
    """The channels that are analysed, and how to get them from the recorded ones."""

    info: mne.Info  # with those that cannot be used marked as bad
    cov: mne.Covariance | None  # on these channels
    diagnostics: list[Diagnostic]
    kept: list[int]  # with derivations, the other rows; the electrodes follow them
    derived: list[int]  # the rows of the good derivations
    inverse: np.ndarray  # (n_electrodes, n_derived)

    def convert(self, data: np.ndarray) -> np.ndarray:
        """Take (..., n_recorded, n_times) to the channels of ``info``."""
        if not self.derived:
            return data
        potentials = self.inverse @ data[..., self.derived, :]
        return np.concatenate([data[..., self.kept, :], potentials], axis=-2)

    def evoked(self, evoked: mne.Evoked) -> mne.Evoked:
        """Return a copy of an average on the channels of ``info``."""
        evoked = evoked.copy()
        evoked.data, evoked.info = self.convert(evoked.data), self.info.copy()
        evoked.picks = None
        return evoked


def read_montage(
    info: mne.Info,
    fwd: mne.Forward | mne.Info,
    cov: mne.Covariance | None = None,
    data: np.ndarray | None = None,
) -> Montage:
    """Match the channels to a forward's or a result's, and name those left out.

    ``data``, (n_channels, n_times), show which are flat or saturated.
    """
    sensors = fwd if isinstance(fwd, mne.Info) else fwd["info"]
    info, known = with_midline(info), sensors["ch_names"]
    derivations = find_derivations(info, known)
    diagnostics = name_bads(info, sensors, cov, derivations)
    if data is not None:
        info, flat = screened_info(info, data)
        diagnostics += flat
    if derivations:
        montage = _of_derivations(info, derivations, sensors, cov)
    else:
        montage = Montage(info, cov, [], [], [], np.empty((0, 0)))
    info, missing = mark_unknown(montage.info, known)
    diagnostics += montage.diagnostics + missing
    return replace(montage, info=info, diagnostics=diagnostics)


def _of_derivations(
    info: mne.Info,
    derivations: Derivations,
    sensors: mne.Info,
    cov: mne.Covariance | None,
) -> Montage:
    known = sensors["ch_names"]
    if find_derivations(sensors):
        raise ValueError(
            f"The forward solution is for derivations ({name_some(known, 3)}). "
            "Make it for single electrodes: their differences are taken here."
            + advice("make_template_forward() and make_subject_forward() do that.")
        )
    new = electrode_info(info, known)
    kept = [k for k, name in enumerate(info.ch_names) if name not in derivations]
    electrodes = new.ch_names[len(kept) :]
    good = [name for name in derivations if name not in info["bads"]]
    projs, diagnostics = list(info["projs"]), []
    # A covariance of the electrodes themselves needs no conversion.
    is_derived = cov is not None and any(
        name in cov.ch_names and name not in electrodes for name in derivations
    )
    if cov is not None and is_derived:
        if lacking := [name for name in good if name not in cov.ch_names]:
            diagnostics.append(name_missing(", ".join(lacking), "covariance"))
        good = [name for name in good if name not in [*lacking, *cov["bads"]]]
        projs += cov["projs"]
    if not good:
        raise ValueError("All the EEG's derivations are flat or marked as bad.")
    pairs = {name: derivations[name] for name in good}
    inverse, chains, lost = _invert(pairs, electrodes, projs)
    alone = [name for name in electrodes if not any(name in x for x in chains)]
    new["bads"] = [*new["bads"], *alone]
    vectors = [make_projection(electrodes, x, "Not in the montage") for x in lost]
    for proj in (
        average_reference([x for x in electrodes if x not in alone]),
        *vectors,
    ):
        proj["active"] = True
        new["projs"].append(proj)
    placed = {ch["ch_name"]: ch["loc"] for ch in sensors["chs"]}
    for ch in new["chs"][len(kept) :]:
        if np.isnan(ch["loc"][0]) and ch["ch_name"] in placed:
            ch["loc"] = placed[ch["ch_name"]].copy()
    if cov is not None and is_derived:
        cov = _convert_covariance(cov, new, derivations, good, inverse)
    diagnostics.append(_describe(good, chains, alone))
    return Montage(new, cov, diagnostics, kept, rows_of(good, info.ch_names), inverse)


def _invert(
    derivations: Derivations, electrodes: list[str], projs: list[mne.Projection]
) -> tuple[np.ndarray, list[list[str]], np.ndarray]:
    """Return the pseudo-inverse, the chains, and rows that span what is unknown."""
    # References with no place, such as "AVG", are solved for and then dropped.
    ends = [end for pair in derivations.values() for end in pair]
    nodes = np.array(list(dict.fromkeys([*electrodes, *ends])))
    pairs = derivations.values()
    differences = np.array([1.0 * (nodes == a) - (nodes == b) for a, b in pairs])
    links = differences.T @ differences != 0
    labels = connected_components(links)[1][: len(electrodes)]
    chains = [nodes[: len(labels)][labels == k].tolist() for k in np.unique(labels)]
    # The mean of derivations is no reference, so it goes only if it is gone already.
    projs = [x for x in projs if x["active"] or x["kind"] != _AVERAGE]
    removed = span(projection_vectors(projs, list(derivations)))
    differences -= removed @ (removed.T @ differences)
    lost = span(null_space(differences, 1e-6)[: len(electrodes)].T)
    inverse = np.linalg.pinv(differences, 1e-6)[: len(electrodes)]
    inverse -= lost @ (lost.T @ inverse)
    return inverse, [chain for chain in chains if len(chain) > 1], lost.T


def _convert_covariance(
    cov: mne.Covariance,
    info: mne.Info,
    derivations: Derivations,
    good: list[str],
    inverse: np.ndarray,
) -> mne.Covariance:
    others = [name for name in cov.ch_names if name in info.ch_names[: -len(inverse)]]
    data = covariance_of(cov, [*others, *good])
    if cov.data.ndim == 1:
        # Independent noise is the electrodes', and a difference has that of two.
        kept, derived = np.split(data.diagonal(), [len(others)])
        data = np.r_[kept, np.full(len(inverse), np.median(derived) / 2)]
    else:
        operator = block_diag(np.eye(len(others)), inverse)
        data = operator @ data @ operator.T
    names = others + info.ch_names[-len(inverse) :]
    bads = [name for name in cov["bads"] if name in others]
    is_free = derivations.keys().isdisjoint
    projs = [x for x in cov["projs"] if is_free(x["data"]["col_names"])]
    return mne.Covariance(
        data,
        names,
        bads,
        projs,
        cov["nfree"],
        method=cov.get("method"),
        verbose="error",
    )


def _describe(good: list[str], chains: list[list[str]], alone: list[str]) -> Diagnostic:
    message = (
        f"The EEG is a montage of {len(good)} derivations ({name_some(good, 3)}) of "
        f"{sum(map(len, chains))} electrodes. The leadfield takes the same differences."
    )
    if alone:
        message += f" Left out, as no good channel joins them: {', '.join(alone)}."
    if len(chains) > 1:
        groups = "; ".join(name_some(chain, 3) for chain in chains)
        message += (
            f" No channel joins its {len(chains)} groups ({groups}), so the voltages "
            "between them are unknown, and sources whose field lies across them are "
            "placed less surely. Maps show each group against its own mean. An export "
            "with one reference for all electrodes loses nothing."
        )
    return Diagnostic("montage", message)
