"""The heads that benchmarks run on, with a 5 mm grid, cached in ``results/heads``.

``load_head("sample")`` is MNE's sample subject with its measured noise covariance,
from the folder named by ``DIPSMOOTH_DATA``. ``load_head("demo")`` needs no data.
``head.pick("meg")`` keeps one modality: ``"meg"``, ``"eeg"`` or ``"meg+eeg"``.
"""

import os
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import mne
import numpy as np

RESULTS = Path(__file__).parent / "results"
SPACING = 0.005


@dataclass(frozen=True, eq=False)
class Head:
    """What a method is told. The channels of all parts are in one order."""

    name: str
    info: mne.Info
    forward: mne.Forward
    bem: mne.bem.ConductorModel  # three layers
    trans: mne.Transform  # head to MRI
    cov: mne.Covariance
    background: np.ndarray | None = None  # (n_epochs, n_channels, n_times), if real

    @property
    def anatomy(self):
        """The name of the head that this one differs from only in its sensors."""
        return self.name.split("-")[0]

    def pick(self, modality):
        """Return this head with only the channels of ``modality``."""
        return _pick(self, modality)


def data_folder():
    """Return the folder of the public recordings."""
    if "DIPSMOOTH_DATA" not in os.environ:
        raise FileNotFoundError(
            "This needs the public recordings: set DIPSMOOTH_DATA to their folder."
        )
    return Path(os.environ["DIPSMOOTH_DATA"])


def cached(path, make, read, write):
    """Read ``path``, after ``write(path, make())`` if it is missing."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"partial{os.getpid()}-{path.name}")
        write(partial, make())
        partial.replace(path)
    return read(path)


def cached_bem(name, make_surfaces):
    """Return the BEM solution of ``make_surfaces()``, kept under ``name``."""
    return cached(
        RESULTS / "heads" / f"{name}-bem-sol.fif",
        lambda: mne.make_bem_solution(make_surfaces()),
        mne.read_bem_solution,
        mne.write_bem_solution,
    )


def cached_forward(name, make):
    """Return the forward solution ``make()``, kept under ``name``."""
    return cached(
        RESULTS / "heads" / f"{name}-fwd.fif",
        make,
        mne.read_forward_solution,
        mne.write_forward_solution,
    )


@cache
def load_head(name):
    """Return the head ``"sample"`` or ``"demo"``, with MEG and EEG."""
    with mne.use_log_level("error"):
        return {"sample": _sample_head, "demo": _demo_head}[name]()


def _sample_head():
    folder = data_folder() / "sample"
    subject = folder / "subjects" / "sample"
    evoked = mne.read_evokeds(folder / "sample-ave.fif.gz", 0).pick(["meg", "eeg"])
    trans = mne.read_trans(folder / "sample-trans.fif")
    surfaces = subject / "bem" / "sample-1280-1280-1280-bem.fif"
    bem = cached_bem("sample", lambda: mne.read_bem_surfaces(surfaces))

    def make_forward():
        src = mne.setup_volume_source_space(
            "sample",
            pos=1000 * SPACING,
            mri="T1.mgz",
            bem=bem,
            mindist=4,
            subjects_dir=subject.parent,
            add_interpolator=False,
        )
        return mne.make_forward_solution(evoked.info, trans, src, bem)

    cov = mne.read_cov(folder / "sample-cov.fif")
    # A noisy channel can obey its covariance in a simulation. A dead one would
    # record the signal with almost no noise, so it is left out.
    cov["bads"] = []
    evoked.info["bads"] = ["EEG 053"]
    cov = mne.pick_channels_cov(cov, evoked.ch_names, ordered=True)
    forward = cached_forward("sample", make_forward)
    return Head("sample", evoked.info, forward, bem, trans, cov)


def _demo_head():
    from mne_dipsmooth.datasets import make_demo_head

    demo = make_demo_head(RESULTS / "heads", spacing=SPACING)
    return Head("demo", demo.info, demo.forward, demo.bem, demo.trans, demo.cov)


@cache
def _pick(head, modality):
    kinds = modality.split("+")
    picks = mne.pick_types(head.info, meg="meg" in kinds, eeg="eeg" in kinds)
    with mne.use_log_level("error"):
        info = mne.pick_info(head.info, picks)
        forward = mne.pick_channels_forward(head.forward, info.ch_names, ordered=True)
        cov = mne.pick_channels_cov(head.cov, info.ch_names, ordered=True)
    return replace(head, info=info, forward=forward, cov=cov)
