"""The standard bench, and the conditions that only our method is run on.

========  ==========================================================================
sphere    Strength 1,000, fitted with a sphere, alone or with activity following.
close     Two synchronous sources 30 mm apart.
shapes    Three sources; a spike with its slow wave; a polyspike.
shift3    The head is shifted by 3 mm per axis (sd), and ``position_error`` says so.
shift5    The same at 5 mm.
maxwell   Maxwell-filtered MEG; the strength is that before the filter.
combined  MEG with EEG.
template  19 electrodes on the sample subject, fitted by name on the template head.
          Places are carried over by matching the boxes around the two brains,
          and the electrodes are then misplaced by 5 mm per axis (sd).
patch     10 cm² of the demo head's cortex; the truth is its centroid.
mesial    A source within 4 mm per axis of the centre of a hippocampus.
real      Simulated spikes on a patient's real background, with their electrodes.
========  ==========================================================================
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import mne_dipsmooth

from ..heads import SPACING, Head, cached_forward, data_folder, load_head
from .cases import CASES, SFREQ
from .simulate import (
    NOISE_BAND,
    STRENGTHS,
    MisplacedHead,
    Trial,
    make_evoked,
    projector,
    rng_for,
    simulate,
)

_PLACING_ERROR = 0.005  # m, sd per axis
_CLINICAL = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


@dataclass(frozen=True)
class Condition:
    name: str
    cases: tuple[str, ...] = ("one", "both")
    modalities: tuple[str, ...] = ("meg", "eeg")
    strengths: tuple[int, ...] = STRENGTHS
    share: float = 0.5  # of the runs a cell that are asked for
    true_head: Callable = lambda head: head  # what the data are made on
    model: Callable = Head.pick  # what the method is told
    trial: Callable = lambda head, run: simulate(head, *run)
    needs_recordings: bool = False
    options: dict = field(default_factory=dict)  # of smooth_dipoles


def _misplaced(mm):
    @cache
    def true_head(head):
        parts = vars(head) | {"name": f"{head.name}-shift{mm}"}
        return MisplacedHead(**parts, shift=mm / 1e3)

    options = {"position_error": mm / 1e3}
    return Condition(f"shift{mm}", true_head=true_head, options=options)


@cache
def _sphere_model(head, modality):
    def make():
        sphere = mne.make_sphere_model("auto", "auto", head.info)
        src = mne.setup_volume_source_space(pos=1e3 * SPACING, sphere=sphere, exclude=1)
        return mne.make_forward_solution(head.info, None, src, sphere)

    forward = cached_forward(f"{head.name}-sphere", make)
    return replace(head, forward=forward).pick(modality)


@cache
def _unprojected_head(head):
    """Return the MEG without projectors, which must not precede a Maxwell filter."""
    meg = head.pick("meg")
    info = meg.info.copy()
    info["projs"].clear()
    # Put back strong interference where the projectors had removed it.
    mags = mne.pick_types(info, meg="mag")
    interference = 10 * np.diag(meg.cov.data)[mags].sum()
    data = meg.cov.data + interference * (np.eye(info["nchan"]) - projector(meg))
    cov = mne.Covariance(data, info.ch_names, [], [], meg.cov["nfree"])
    return replace(meg, name=f"{head.name}-unprojected", info=info, cov=cov)


@cache
def _maxwell_filter(head):
    """Return the filter as a matrix, and the info of filtered data."""
    raw = mne.io.RawArray(np.eye(head.info["nchan"]), head.info.copy())
    filtered = mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0.04))
    return filtered.get_data(), filtered.info


def _maxwell_trial(head, run):
    evoked, cov, truth = simulate(head, *run)
    matrix, info = _maxwell_filter(head)
    cov["data"] = matrix @ cov.data @ matrix.T
    return Trial(make_evoked(info, matrix @ evoked.data, evoked.nave), cov, truth)


@cache
def _clinical_head(_):
    """Return the sample head under a 10-20 cap, with the nearest electrodes' noise."""
    head, template = load_head("sample").pick("eeg"), _template_model()
    places = _carry(_electrodes(template.forward["info"]), template, head)
    places += rng_for("cap").normal(0, _PLACING_ERROR, places.shape)
    picks = linear_sum_assignment(cdist(places, _electrodes(head.info)))[1]
    info = mne.pick_info(head.info, picks)
    for channel, place in zip(info["chs"], places, strict=True):
        channel["loc"][:3] = place
    return replace(head, name="sample-clinical", info=info).pick("eeg")


def _electrodes(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


@cache
def _template_model():
    info = mne.create_info(_CLINICAL, SFREQ, "eeg")
    forward = mne_dipsmooth.make_template_forward(info)
    return Head("template", info, forward, bem=None, trans=None, cov=None)


def _carry(points, head, target):
    own, other = head.forward["source_rr"], target.forward["source_rr"]
    share = (points - own.min(axis=0)) / np.ptp(own, axis=0)
    return other.min(axis=0) + share * np.ptp(other, axis=0)


def _clinical_trial(head, run):
    evoked, cov, truth = simulate(head, *run)
    template = _template_model()
    return Trial(
        make_evoked(template.info, evoked.data, evoked.nave),
        mne.Covariance(cov.data, _CLINICAL, [], [], cov["nfree"]),
        tuple(replace(s, positions=_carry(s.positions, head, template)) for s in truth),
    )


@cache
def _patient_head(_):
    """Return the template head under a patient's electrodes, with their background.

    The noise comes from the first second of each epoch, and the covariance from
    the last. The marked discharges lie between them.
    """
    epochs = mne.read_epochs(data_folder() / "spikes-epo.fif").pick("eeg", "bads")
    epochs.filter(*NOISE_BAND).resample(SFREQ).set_eeg_reference(projection=True)
    epochs.apply_proj()
    cov = mne.compute_covariance(epochs, tmin=epochs.tmax - 1, method="shrunk")
    demo = load_head("demo")
    src = mne.setup_volume_source_space(pos=1e3 * SPACING, bem=demo.bem, mindist=4)
    forward = cached_forward(
        "demo-patient",
        lambda: mne.make_forward_solution(epochs.info, demo.trans, src, demo.bem),
    )
    background = epochs.get_data(tmax=epochs.tmin + 1)
    return Head(
        "demo-patient", epochs.info, forward, demo.bem, demo.trans, cov, background
    )


_ALL = (
    Condition("standard", CASES, share=1),
    Condition("sphere", ("one", "followed"), strengths=(1000,), model=_sphere_model),
    Condition("close", ("close",), ("meg",), (50,), share=1),
    Condition("shapes", ("three", "wave", "poly")),
    _misplaced(3),
    _misplaced(5),
    Condition(
        "maxwell",
        modalities=("meg",),
        true_head=_unprojected_head,
        trial=_maxwell_trial,
    ),
    Condition("combined", modalities=("meg+eeg",)),
    Condition(
        "template",
        modalities=("eeg",),
        true_head=_clinical_head,
        model=lambda head, modality: _template_model(),
        trial=_clinical_trial,
        needs_recordings=True,
    ),
    Condition("patch", ("patch",), true_head=lambda head: load_head("demo")),
    Condition("mesial", ("mesial",)),
    Condition(
        "real",
        ("one",),
        ("eeg",),
        share=1,
        true_head=_patient_head,
        needs_recordings=True,
    ),
)
CONDITIONS = {condition.name: condition for condition in _ALL}
