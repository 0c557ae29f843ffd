"""MNE's single dipole, which clinical guidelines ask for."""

from copy import deepcopy
from typing import NamedTuple

import mne
import numpy as np

from .._heads.forward.model import sphere_centre
from .._heads.forward.sphere import fit_sphere
from .._heads.mri.template import TEMPLATE_SUBJECT, ensure_subject, read_bem
from .._heads.sensors.layout import needs_references, stack
from .._heads.surfaces.sphere import surrounds_head
from .._inputs.channels import rows_of
from .._inputs.head import Head
from .._utils.messages import option
from .._utils.mne_objects import sensor_types
from .epochs.spans import Spans


class Conductor(NamedTuple):
    """What :func:`mne.fit_dipole` needs beside the data."""

    model: mne.bem.ConductorModel
    description: str
    fwd: mne.Forward


def choose_conductor(
    bem: mne.bem.ConductorModel | None, fwd: mne.Forward, head: Head
) -> Conductor:
    """Take ``bem``, else the template's own BEM, else a sphere."""
    has_eeg = "eeg" in sensor_types(head.info)
    if bem is not None:
        if has_eeg and len(bem["layers" if bem["is_sphere"] else "surfs"]) < 2:
            raise ValueError(
                f"{option('bem')} has no skull and scalp, which EEG needs. Pass the "
                "three-layer model of the forward solution, or leave it out."
            )
        shape = "sphere" if bem["is_sphere"] else "BEM"
        return Conductor(bem, f"the given {shape}", fwd)
    space = fwd["src"][0]
    if space.get("subject_his_id") == TEMPLATE_SUBJECT and space["type"] != "discrete":
        return Conductor(read_bem(ensure_subject()), "the template's BEM", fwd)
    centre, description = _sphere_centre(fwd, head)
    radius = None
    if has_eeg:
        offsets = np.array(list(_electrodes(fwd).values())) - centre
        radius = np.linalg.norm(offsets, axis=1).mean()
    sphere = mne.make_sphere_model(centre, radius, verbose="error")
    return Conductor(sphere, description, fwd)


def _sphere_centre(fwd: mne.Forward, head: Head) -> tuple[np.ndarray, str]:
    is_meg = sensor_types(head.info) != "eeg"
    if is_meg.all() or (is_meg.any() and head.model == "sphere"):
        centre, misfit = sphere_centre(fwd, "meg")  # where radial dipoles are quietest
        if np.isfinite(misfit):
            return centre, "a sphere fitted to the leadfield"
    electrodes = {} if is_meg.all() else _electrodes(fwd)
    centre, _, is_fitted = fit_sphere(head.info, electrodes)
    if not is_fitted:
        return centre, "a typical sphere"
    by_shape = is_meg.any() and not surrounds_head(stack(electrodes))
    what = "head shape" if by_shape else "electrodes"
    return centre, f"a sphere fitted to the {what}"


def fit_classical(
    evoked: mne.Evoked,
    cov: mne.Covariance,
    head: Head,
    conductor: Conductor,
    spans: Spans,
) -> mne.Dipole:
    """Fit one dipole at the half-rise of the whitened field, and one at its peak."""
    samples = _half_rise_and_peak(evoked, head, spans)
    model, fwd = conductor.model, conductor.fwd
    trans = None if model["is_sphere"] else fwd["mri_head_t"]
    # fit_dipole does not read nave, so it is given the noise of the average.
    cov = cov.copy()
    cov["data"] = cov["data"] / evoked.nave
    is_eeg = sensor_types(head.info) == "eeg"
    n_eeg = int(head.whitener[:, is_eeg].any(1).sum())
    ranks = {"meg": len(head.whitener) - n_eeg, "eeg": n_eeg}
    rank = {kind: count for kind, count in ranks.items() if count}
    with mne.use_log_level("error"):
        pair = mne.EvokedArray(evoked.data[:, samples], evoked.info, nave=1)
        pair = _as_smoothed(pair, head, fwd)
        dipole, _ = mne.fit_dipole(pair, cov, model, trans, rank=rank)
    kept = ("pos", "amplitude", "ori", "gof", "conf", "khi2", "nfree")
    values = {key: getattr(dipole, key) for key in kept}
    name = f"Single dipole in {conductor.description}"
    return mne.Dipole(evoked.times[samples], name=name, **values)


def _half_rise_and_peak(evoked: mne.Evoked, head: Head, spans: Spans) -> list[int]:
    rows = rows_of(head.info.ch_names, evoked.ch_names)
    power = np.sum((head.basis.T @ head.whitener @ evoked.data[rows]) ** 2, axis=0)
    noise = 0.0 if spans.baseline is None else np.median(power[spans.baseline])
    size = np.sqrt(np.maximum(power[spans.window] - noise, 0))
    peak = int(power[spans.window].argmax())
    below = np.flatnonzero(size[:peak] < size[peak] / 2)
    half = 0
    if len(below):
        half = below[-1] + np.abs(size[below[-1] :][:2] - size[peak] / 2).argmin()
    return [spans.window.start + int(half), spans.window.start + peak]


def _as_smoothed(evoked: mne.Evoked, head: Head, fwd: mne.Forward) -> mne.Evoked:
    """Give ``evoked`` the smoother's channels, electrode positions and projectors."""
    needed = needs_references(evoked.info)
    references = mne.pick_types(evoked.info, meg=False, ref_meg=needed, exclude=())
    evoked.pick(head.info.ch_names + [evoked.ch_names[k] for k in references])
    electrodes = _electrodes(fwd)
    for channel in evoked.info["chs"]:
        if channel["ch_name"] in electrodes:
            channel["loc"] = np.r_[electrodes[channel["ch_name"]], np.zeros(9)]
            channel["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_HEAD
    evoked.info["projs"][:] = deepcopy(head.info["projs"])
    return evoked


def _electrodes(fwd: mne.Forward) -> dict[str, np.ndarray]:
    """Return the forward's electrode positions, as the recording may have none."""
    channels = zip(fwd["info"]["chs"], sensor_types(fwd["info"]), strict=True)
    return {ch["ch_name"]: ch["loc"][:3] for ch, kind in channels if kind == "eeg"}
