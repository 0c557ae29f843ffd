"""Small heads and simulated recordings for the tests."""

import re

import mne
import numpy as np
from numpy.testing import assert_allclose

from mne_dipsmooth._inputs.head import prepare_head
from mne_dipsmooth._inputs.samples.flat import screened_info
from mne_dipsmooth._inputs.samples.recording import prepare_recording

SPHERE_CENTRE = (0.0, -0.005, 0.045)
NOISE_SD = {"mag": 20e-15, "grad": 5e-13, "eeg": 0.2e-6}


def make_info(sfreq=250.0):
    """Return 306 Neuromag sensors and 70 electrodes, placed round one head."""
    meg = mne.channels.read_meg_canonical_info("neuromag")
    montage = mne.channels.make_standard_montage("fsaverage_1010")
    types = meg.get_channel_types() + ["eeg"] * len(montage.ch_names)
    info = mne.create_info(meg.ch_names + montage.ch_names, sfreq, types)
    for ours, theirs in zip(info["chs"], meg["chs"], strict=False):
        ours.update(loc=theirs["loc"].copy(), coil_type=theirs["coil_type"])
    info.set_montage(montage)
    shift = np.eye(4)
    shift[2, 3] = 0.04
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", shift)
    return info


def make_sphere():
    return mne.make_sphere_model(SPHERE_CENTRE, 0.09, verbose="error")


def make_sphere_forward(info, spacing=15.0):
    """Return a free forward on a grid (mm) that avoids the sphere's centre."""
    sphere = make_sphere()
    src = mne.setup_volume_source_space(
        pos=spacing, sphere=sphere, mindist=8.0, exclude=10.0, verbose="error"
    )
    return mne.make_forward_solution(info, None, src, sphere, verbose="error")


def make_cov(info):
    """Return a full covariance in which neighbouring sensors share some noise."""
    types = np.array(info.get_channel_types())
    positions = np.array([ch["loc"][:3] for ch in info["chs"]])
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    shared = np.exp(-distances / 0.04) * (types[:, None] == types)
    sd = np.array([NOISE_SD[kind] for kind in types])
    data = (0.3 * shared + 0.7 * np.eye(len(sd))) * sd * sd[:, None]
    return mne.Covariance(data, list(info.ch_names), [], [], nfree=100_000)


def pick(info, picks):
    """Return a copy of ``info`` with some channels, given by type or by name."""
    blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    return blank.pick(picks).info


def nearest_point(fwd, position):
    """Return the index of the source point nearest ``position`` (m, head frame)."""
    return int(np.linalg.norm(fwd["source_rr"] - position, axis=1).argmin())


def pulse(peak=0.0, width=0.016):
    """Return a Gaussian time course that is 1 at ``peak``; both are in s."""
    return lambda times: np.exp(-0.5 * ((times - peak) / width) ** 2)


def simulate(info, fwd, cov, sources=(), *, tmin=-0.3, tmax=0.1, nave=1, rng=0):
    """Return an evoked with dipoles on the grid, and noise that is white in time.

    ``sources`` holds ``(point, moment, course)``: an index into the points of
    ``fwd``, a moment in A·m for each of that point's columns, and a function of
    the times. ``cov=None`` adds no noise. No baseline or reference is applied.
    """
    sfreq = info["sfreq"]
    times = np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1) / sfreq
    rows = [fwd["sol"]["row_names"].index(name) for name in info.ch_names]
    gain = fwd["sol"]["data"].reshape(fwd["nchan"], fwd["nsource"], -1)
    data = np.zeros((len(rows), len(times)))
    for point, moment, course in sources:
        data += np.outer(gain[rows, point] @ np.atleast_1d(moment), course(times))
    if cov is not None:
        data += draw_noise(cov, info.ch_names, len(times), rng) / np.sqrt(nave)
    return mne.EvokedArray(data, info, times[0], nave=nave, verbose="error")


def draw_noise(cov, names, n_times, rng=0):
    """Return (len(names), n_times) independent samples of ``cov``, at any rank."""
    picks = [cov.ch_names.index(name) for name in names]
    matrix = (np.diag(cov.data) if cov.data.ndim == 1 else cov.data)[picks][:, picks]
    sd = np.sqrt(np.diag(matrix))
    values, vectors = np.linalg.eigh(matrix / sd / sd[:, None])
    # The symmetric root does not depend on how LAPACK signs the eigenvectors.
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    white = np.random.default_rng(rng).standard_normal((len(names), n_times))
    return sd[:, None] * (root @ white)


def fixed_rng(seed):
    """Return a generator that ``DIPSMOOTH_TEST_SEED`` leaves alone.

    It is for an example that was chosen for its exact answer.
    """
    return np.random.Generator(np.random.PCG64(seed))


def prepare(evoked, fwd, cov, **options):
    """Return the head and the recording, as the engines receive them."""
    head = prepare_head(screened_info(evoked.info, evoked.data)[0], fwd, cov)
    return head, prepare_recording(head, evoked, **options)


def codes(*holders):
    """Return the codes of the diagnostics that ``holders`` carry."""
    return [code for holder in holders for code, _ in holder.diagnostics]


def assert_same_problem(ours, theirs, tolerance=1e-4):
    """Compare two results of ``prepare`` by inner products, which rotations keep."""
    for one, other in zip(_products(*ours), _products(*theirs), strict=True):
        assert_allclose(one, other, rtol=0, atol=tolerance * np.abs(other).max())


def _products(head, recording):
    gain = head.gain_norm[::7, None, None] * head.gain[::7]
    gain = gain.reshape(-1, gain.shape[-1])
    white = recording.white
    noise = white if recording.baseline is None else recording.baseline
    return gain @ gain.T, white @ head.basis @ gain.T, white @ white.T, noise @ noise.T


def dead_links(path):
    """Return the parts that a report links to, but lacks."""
    page = path.read_text("utf-8")
    links, names = (re.findall(f' {x}([^"]+)"', page) for x in ('href="#', 'id="'))
    return set(links) - set(names)
