"""Every public recording with a known answer: that answer, ours and ``fit_dipole``'s.

Ours is the leading source at the given time, with the defaults. ``fit_dipole`` gets
the same head and covariance at that time. tests/test_known_answers.py asserts on the
same cases. Run ``python -m benchmarks.recordings`` with DIPSMOOTH_DATA set.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain

import h5py
import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from mne_dipsmooth import (
    make_spike_epochs,
    make_template_forward,
    smooth_dipoles,
    smooth_spikes,
)
from mne_dipsmooth._heads.mri.labels import REGIONS
from mne_dipsmooth._heads.mri.segmentation import template_grey_matter
from mne_dipsmooth._heads.mri.template import ensure_subject, read_bem
from mne_dipsmooth._sources.queries.anatomy import describe_anatomy

from .heads import data_folder, load_head


@dataclass(frozen=True)
class Inputs:
    """What both methods are given."""

    data: mne.Evoked | mne.BaseEpochs
    fwd: mne.Forward
    cov: mne.Covariance | None
    bem: mne.bem.ConductorModel | None = None  # None: the template's
    options: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    """A recording at one time, and the points (surface RAS, m) that would be right."""

    name: str
    known: str
    load: Callable[[], Inputs]
    time: float | None  # None: the leading source's peak
    target: Callable[[], np.ndarray]

    def distance(self, position):
        """Return how far a position in the head frame is from the known answer."""
        to_mri = np.linalg.inv(self.load().fwd["mri_head_t"]["trans"])
        return KDTree(self.target()).query(apply_trans(to_mri, position))[0]


@cache
def smooth(load, seed=0):
    """Return our result, with the average and the covariance that it is of."""
    x = load()
    if isinstance(x.data, mne.Evoked):
        result = smooth_dipoles(x.data, x.fwd, x.cov, rng=seed, **x.options)
        return result, x.data, x.cov
    groups = smooth_spikes(x.data, x.fwd, rng=seed)
    return groups[0].result, groups[0].evoked, groups.cov


def leading(result, time):
    """Return the number and position of the source with the largest field then."""
    if time is None:
        return (0, result.sources[0].peak_position) if result.sources else None
    sample = np.abs(result.times - time).argmin()
    shares = {
        k: source.explained * (course[sample] / np.linalg.norm(course)) ** 2
        for k, (source, course, dipole) in enumerate(
            zip(result.sources, result.time_courses, result.dipoles, strict=True)
        )
        if result.times[sample] in dipole.times
    }
    if not shares:
        return None
    dipole = result.dipoles[k := max(shares, key=shares.get)]
    return k, dipole.pos[np.abs(dipole.times - time).argmin()]


def fit_dipole(inputs, evoked, cov, time):
    """Return the position of MNE's single dipole, in the head frame."""
    evoked = evoked.copy().pick(inputs.fwd.ch_names + _references(evoked))
    evoked.crop(time, time)
    if "eeg" in evoked:
        placed = {x["ch_name"]: x["loc"][:3] for x in inputs.fwd["info"]["chs"]}
        evoked.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"))
        evoked.set_eeg_reference(projection=True)
    bem = inputs.bem or read_bem(ensure_subject())
    trans = None if bem["is_sphere"] else inputs.fwd["mri_head_t"]
    return mne.fit_dipole(evoked, cov, bem, trans)[0].pos[0]


def _references(evoked):
    picks = mne.pick_types(evoked.info, meg=False, ref_meg=True)
    return [evoked.ch_names[k] for k in picks]


def atlas_points(**wanted):
    """Return the template's grey voxels whose side, lobe or gyrus is among these."""
    grey = template_grey_matter()
    numbers = [
        number
        for number, region in REGIONS.items()
        if all(getattr(region, key) in values for key, values in wanted.items())
    ]
    return grey.positions[np.isin(grey.numbers, numbers)] / 1e3


def _on_template(evoked, **options):
    cov = mne.make_ad_hoc_cov(evoked.info)
    return Inputs(evoked, make_template_forward(evoked.info), cov, options=options)


def _read_evoked(name):
    return mne.read_evokeds(data_folder() / f"{name}-ave.fif", 0)


@cache
def spike():
    return _on_template(_read_evoked("spike").apply_baseline((None, -0.06)))


@cache
def spike_by_name():
    return _on_template(spike().data.copy().set_montage(None))


@cache
def five_spikes():
    epochs = mne.read_epochs(data_folder() / "spikes-epo.fif")
    return Inputs(epochs, make_template_forward(epochs.info), None)


@cache
def periodic_raw():
    with h5py.File(data_folder() / "periodic-eeg.mat") as file:
        cells = file["channels"][:].ravel()
        names = ["".join(map(chr, file[cell][:].ravel())) for cell in cells]
        info = mne.create_info(names, 128.0, "eeg")
        return mne.io.RawArray(1e-6 * file["data"][:].T, info)


@cache
def periodic():
    raw = periodic_raw()
    epochs = make_spike_epochs(raw, data_folder() / "periodic-marks.csv")
    return Inputs(epochs, make_template_forward(raw.info), None)


@cache
def seizure(piece):
    """Put the noise at a tenth of its size, as it has no baseline."""
    epochs = mne.read_epochs(data_folder() / "seizure-epo.fif")
    evoked = epochs[piece].average().apply_baseline((None, None))
    cov = mne.make_ad_hoc_cov(evoked.info, {"eeg": 0.1 * evoked.data.std()})
    fwd = make_template_forward(evoked.info)
    return Inputs(evoked, fwd, cov, options={"baseline": None})


@cache
def median_nerve():
    evoked = _read_evoked("median-nerve").apply_baseline((None, -0.005))
    return _on_template(evoked, tmin=0.008, tmax=0.04)


@cache
def auditory_eeg():
    evoked = _read_evoked("auditory-eeg").apply_baseline((None, 0))
    return _on_template(evoked, tmin=0, tmax=0.25)


@cache
def sample(*conditions):
    folder, head = data_folder() / "sample", load_head("sample").pick("meg")
    evokeds = mne.read_evokeds(folder / "sample-ave.fif.gz", list(conditions))
    evoked = mne.combine_evoked(evokeds, "nave").pick("meg").filter(None, 40)
    cov = mne.read_cov(folder / "sample-cov.fif")
    evoked.info["bads"] = ["MEG 2443"]
    options = {"tmin": 0, "tmax": 0.25}
    return Inputs(
        evoked.apply_baseline((None, 0)), head.forward, cov, head.bem, options
    )


@cache
def ctf():
    evoked = _read_evoked("ctf").apply_baseline((None, 0))
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    src = mne.setup_volume_source_space(
        pos=5.0, sphere=(0, 0, 0.04, 0.09), mindist=0, exclude=5.0
    )
    fwd = mne.make_forward_solution(evoked.info, None, src, sphere, eeg=False)
    return Inputs(evoked, fwd, mne.make_ad_hoc_cov(evoked.info), sphere)


def _point(load, *millimetres):
    """Make a target of one position in the head frame."""
    to_mri = np.linalg.inv(load().fwd["mri_head_t"]["trans"])
    return apply_trans(to_mri, np.array([millimetres]) / 1e3)


def _resection():
    return np.loadtxt(data_folder() / "seizure-resection.tsv", skiprows=1) / 1e3


_LEFT_TEMPORAL = partial(atlas_points, side=["left"], lobe=["temporal"])
_HAND = partial(atlas_points, side=["left"], gyrus=["precentral", "postcentral"])
_DEEP = partial(atlas_points, lobe=["brainstem", "deep nuclei"])
_AUDITORY = partial(atlas_points, gyrus=["transverse temporal", "superior temporal"])
_LEFT_BACK = partial(atlas_points, side=["left"], lobe=["temporal", "occipital"])


_auditory, _visual = partial(sample, 0, 1), partial(sample, 2)
CASES = [
    Case(
        "One spike, 75 measured electrodes",
        "Left temporal, by surgery",
        spike,
        0,
        _LEFT_TEMPORAL,
    ),
    Case("The same, by name alone", "Left temporal", spike_by_name, 0, _LEFT_TEMPORAL),
    Case(
        "Five spikes, 75 electrodes",
        "Left anterior temporal",
        five_spikes,
        0,
        _LEFT_TEMPORAL,
    ),
    Case(
        "Periodic discharges, 19 electrodes",
        "Left, largest at T5",
        periodic,
        0,
        _LEFT_BACK,
    ),
    *(
        Case(
            f"Seizure, piece {k + 1}",
            "Right anterior temporal resection",
            partial(seizure, k),
            None,
            _resection,
        )
        for k in range(3)
    ),
    Case("Median nerve at 14 ms, 256 electrodes", "Deep", median_nerve, 0.014, _DEEP),
    Case("The same at 20 ms", "Left pre- or postcentral", median_nerve, 0.02, _HAND),
    Case("The same at 30 ms", "Left pre- or postcentral", median_nerve, 0.03, _HAND),
    Case(
        "Auditory at 96 ms, 31 electrodes",
        "Both auditory cortices",
        auditory_eeg,
        0.096,
        _AUDITORY,
    ),
    Case(
        "Auditory at 80 ms, MEG",
        "Xfit's dipole of 55 trials, and its mirror image",
        _auditory,
        0.08,
        lambda: np.r_[
            _point(_auditory, 51.6, 15.7, 70.3), _point(_auditory, -51.6, 15.7, 70.3)
        ],
    ),
    Case(
        "Left visual at 135 ms, MEG",
        "Near (11, −58, 76) mm",
        _visual,
        0.135,
        partial(_point, _visual, 11, -58, 76),
    ),
    Case(
        "Somatosensory at 40 ms, CTF",
        "Only ``fit_dipole``'s own",
        ctf,
        0.04,
        partial(_point, ctf, -59, 5, 94),
    ),
]


def _row(case):
    inputs, (result, evoked, cov) = case.load(), smooth(case.load)
    ours, time = "No source", case.time
    if found := leading(result, time):
        time = result.sources[0].peak_time if time is None else time
        ours = f"{1e3 * case.distance(found[1]):.0f} mm"
        if inputs.bem is None:
            ours += f"; {describe_anatomy(result.anatomy(found[0], time))}"
    position = fit_dipole(
        inputs, evoked, cov, evoked.get_peak()[1] if time is None else time
    )
    theirs = f"{1e3 * case.distance(position):.0f} mm"
    if inputs.bem is None:
        to_mri = np.linalg.inv(inputs.fwd["mri_head_t"]["trans"])
        number = template_grey_matter().nearest(
            1e3 * apply_trans(to_mri, [position]), np.inf
        )[0][0]
        theirs += f"; {' '.join(REGIONS[number][:2]).strip()}"
    return case.name, case.known, ours, theirs


def main():
    mne.set_log_level("error")
    header = "Recording", "Known answer", "Ours", "``fit_dipole``"
    print(".. list-table::\n   :header-rows: 1\n")
    for row in chain([header], map(_row, CASES)):
        print("   * - " + "\n     - ".join(row), flush=True)


if __name__ == "__main__":
    main()
