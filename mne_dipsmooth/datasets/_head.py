"""The demo head: sensors, forward solution and noise on the template anatomy."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger, verbose

from .._heads.cache import ensure_file
from .._heads.forward.solution import BemHead, check_spacing, template_head
from .._heads.mri.template import SUBJECT, read_trans
from .._utils.checks import Verbose, check_choice
from .._utils.files import PathLike
from ._noise import NOISE_BAND, brain_covariance

_SFREQ = 250.0
_BACKGROUND_SPACING = 0.012  # m, of the dipoles on the cortex that make the noise
_DEEP_BALL = (0.0, -0.015, 0.003, 0.03)  # m: centre and radius, around the thalami


@dataclass(frozen=True, eq=False)
class DemoHead:
    """A template head under MEG and EEG sensors, from :func:`make_demo_head`.

    Attributes
    ----------
    info : instance of mne.Info
        306 Neuromag channels and 70 electrodes of the 10-10 system, at 250 Hz.
    forward : instance of mne.Forward
        The forward solution, with free orientations.
    cov : instance of mne.Covariance
        The covariance of the simulated background: cortex and sensor noise.
    bem : instance of mne.bem.ConductorModel
        The template's three layers: brain, skull and scalp.
    trans : instance of mne.transforms.Transform
        From the head frame to fsaverage's surface RAS.
    subject : str
        The name of the FreeSurfer subject. Its cortex is fsaverage5's; its T1 is
        the MNI152 brain, not fsaverage's own MRI.
    subjects_dir : pathlib.Path
        The folder that holds the subject.
    """

    info: mne.Info
    forward: mne.Forward
    cov: mne.Covariance
    bem: mne.bem.ConductorModel
    trans: mne.Transform
    subject: str
    subjects_dir: Path

    def __repr__(self) -> str:
        return (
            f"<DemoHead | {self.info['nchan']} channels, {self.forward['nsource']} "
            f"points ({self.forward['src'].kind})>"
        )


@verbose
def make_demo_head(
    path: PathLike | None = None,
    *,
    meg: bool = True,
    eeg: bool = True,
    spacing: float = 0.01,
    source_space: str = "volume",
    verbose: Verbose = None,
) -> DemoHead:
    """Build a head to simulate on, from templates that come with MNE and nilearn.

    Nothing is downloaded. What is built is kept on disk for later calls.

    Parameters
    ----------
    path : path-like | None
        Where to keep it. The default is the environment variable
        ``DIPSMOOTH_CACHE``, or else ``~/.cache/mne-dipsmooth``.
    meg : bool
        Whether to include the MEG channels.
    eeg : bool
        Whether to include the EEG channels.
    spacing : float
        The distance between source points, in m. The cortex takes the nearest of
        25, 12, 6 and 3 mm.
    source_space : "volume" | "surface" | "mixed"
        A grid inside the skull, the cortex, or the cortex with a deep grid.
    verbose : bool | str | int | None
        How much to log, as in :func:`mne.verbose`.

    Returns
    -------
    head : instance of DemoHead
        The sensors, forward solution, noise covariance and anatomy.
    """
    check_choice("source_space", source_space, ("volume", "surface", "mixed"))
    if not (meg or eeg):
        raise ValueError("A head needs sensors: set meg=True, eeg=True or both.")
    check_spacing(spacing)
    head = template_head(path)
    subjects_dir = head.folder.parent
    logger.info(f"Preparing the demo head ({source_space}, {1000 * spacing:g} mm)")

    def write_cov(new: Path) -> None:
        brain_covariance(_read_forward(head, "surface", _BACKGROUND_SPACING)).save(new)

    with mne.use_log_level("error"):
        info = _make_info(bool(meg), bool(eeg))
        forward = _read_forward(head, source_space, spacing)
        forward = mne.pick_channels_forward(forward, info.ch_names, ordered=True)
        cov = mne.read_cov(ensure_file(subjects_dir / "background-cov.fif", write_cov))
        cov = mne.pick_channels_cov(cov, info.ch_names)
    return DemoHead(info, forward, cov, head.bem, read_trans(), SUBJECT, subjects_dir)


def dipole_gain(
    info: mne.Info,
    bem: mne.bem.ConductorModel,
    mri_head_t: mne.Transform,
    points: np.ndarray,
) -> np.ndarray:
    """Return the fields per A·m, (n_channels, n_points, 3), of points in surface RAS.

    The last axis is in the head frame.
    """
    places = {"rr": points, "nn": np.ones_like(points)}
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(pos=places)
        try:
            forward = mne.make_forward_solution(info, mri_head_t, src, bem)
        except RuntimeError as error:
            if "No points left" not in str(error):
                raise
            forward = None
    if forward is None or forward["nsource"] != len(points):
        raise ValueError(
            "A simulated source lies outside the inner skull. Positions are in "
            "metres, in the head frame."
        )
    rows = [forward["sol"]["row_names"].index(name) for name in info.ch_names]
    return forward["sol"]["data"][rows].reshape(len(rows), -1, 3)


def _make_info(meg: bool = True, eeg: bool = True) -> mne.Info:
    montage = mne.channels.make_standard_montage("fsaverage_1010")
    helmet = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.create_info(
        helmet.ch_names + montage.ch_names,
        _SFREQ,
        helmet.get_channel_types() + ["eeg"] * len(montage.ch_names),
    )
    for channel, coil in zip(info["chs"], helmet["chs"], strict=False):
        channel.update(loc=coil["loc"].copy(), coil_type=coil["coil_type"])
    info.set_montage(montage)
    off_the_scalp = mne.transforms.translation(z=0.04)
    info["dev_head_t"] = mne.Transform("meg", "head", off_the_scalp)
    info = mne.Info({**info, "highpass": NOISE_BAND[0], "lowpass": NOISE_BAND[1]})
    info = mne.pick_info(info, mne.pick_types(info, meg=meg, eeg=eeg))
    blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info)
    return (blank.set_eeg_reference(projection=True) if eeg else blank).info


def _read_forward(head: BemHead, kind: str, spacing: float) -> mne.Forward:
    def write(path: Path) -> None:
        src = head.source_space("volume" if kind == "volume" else "surface", spacing)
        if kind == "mixed":
            src += head.source_space("volume", spacing, _DEEP_BALL)
        head.forward(_make_info(), read_trans(), src).save(path)

    path = head.folder.with_name(f"{kind}-{1000 * spacing:g}mm-fwd.fif")
    return mne.read_forward_solution(ensure_file(path, write))
