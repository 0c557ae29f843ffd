"""Fixtures for all tests. They are shared: copy one before changing it."""

import os
from pathlib import Path

import helpers
import mne
import numpy as np
import pytest


@pytest.fixture(scope="session", autouse=True)
def other_seeds():
    """With ``DIPSMOOTH_TEST_SEED=N``, every integer seed gives another stream.

    That changes both the simulated data and the samplers' draws. A test that then
    fails has a bound that holds by luck.
    """
    offset, make = int(os.environ.get("DIPSMOOTH_TEST_SEED", 0)), np.random.default_rng

    def default_rng(seed=None):
        return make([seed, offset] if type(seed) is int else seed)

    with pytest.MonkeyPatch.context() as patch:
        if offset:
            patch.setattr(np.random, "default_rng", default_rng)
        yield


@pytest.fixture(scope="session")
def small_info():
    """306 MEG and 70 EEG channels at 250 Hz."""
    return helpers.make_info()


@pytest.fixture(scope="session")
def meg_info(small_info):
    return helpers.pick(small_info, "meg")


@pytest.fixture(scope="session")
def eeg_info(small_info):
    return helpers.pick(small_info, "eeg")


@pytest.fixture(scope="session")
def small_forward(small_info):
    """A free MEG and EEG forward on a 15 mm grid in a sphere."""
    return helpers.make_sphere_forward(small_info)


@pytest.fixture(scope="session")
def small_cov(small_info):
    return helpers.make_cov(small_info)


@pytest.fixture(scope="session")
def small_source(small_forward):
    """A tangential 50 nAm dipole in the right hemisphere that peaks at 0 s."""
    point = helpers.nearest_point(small_forward, (0.045, 0.0, 0.075))
    return point, (0.0, 50e-9, 0.0), helpers.pulse()


@pytest.fixture(scope="session")
def small_evoked(small_info, small_forward, small_cov, small_source):
    """``small_source`` in MEG and EEG with noise, from -300 to 100 ms."""
    return helpers.simulate(small_info, small_forward, small_cov, [small_source])


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public recordings, which are not part of the repository."""
    name = os.environ.get("DIPSMOOTH_DATA")
    if name and Path(name).is_dir():
        return Path(name)
    reason = "needs the public recordings: set DIPSMOOTH_DATA to their folder"
    if name:
        reason = f"DIPSMOOTH_DATA is {name}, which is not a folder"
    is_required = os.environ.get("DIPSMOOTH_REQUIRE_DATA") == "1"
    if is_required or (name and os.environ.get("CI")):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def cache_dir(pytestconfig, tmp_path_factory):
    """A folder that outlasts the run, for files that are slow to compute."""
    if name := os.environ.get("DIPSMOOTH_CACHE"):
        Path(name).mkdir(parents=True, exist_ok=True)
        return Path(name)
    if hasattr(pytestconfig, "cache"):
        return pytestconfig.cache.mkdir("dipsmooth")
    return tmp_path_factory.mktemp("dipsmooth")


@pytest.fixture(scope="session")
def sample_evokeds(data_dir):
    """The sample subject's four conditions, unfiltered and with no baseline."""
    return mne.read_evokeds(data_dir / "sample/sample-ave.fif.gz", verbose="error")


@pytest.fixture(scope="session")
def sample_auditory(sample_evokeds):
    """Both auditory conditions in MEG and EEG, low-passed and baseline-corrected."""
    evoked = mne.combine_evoked(sample_evokeds[:2], "nave")
    evoked.filter(None, 40.0, verbose="error")
    return evoked.apply_baseline((None, 0), verbose="error")


@pytest.fixture(scope="session")
def sample_cov(data_dir):
    """The noise covariance that matches ``sample_auditory``."""
    return mne.read_cov(data_dir / "sample/sample-cov.fif", verbose="error")


@pytest.fixture(scope="session")
def sample_forward(data_dir, cache_dir, sample_evokeds):
    """The sample subject's MEG and EEG forward on a 5 mm grid: 11,996 points."""
    fname = cache_dir / "sample-5mm-fwd.fif"
    with mne.use_log_level("error"):
        if not fname.exists():
            fwd = _make_sample_forward(data_dir / "sample", sample_evokeds[0].info)
            partial = cache_dir / f"partial-{os.getpid()}-fwd.fif"
            mne.write_forward_solution(partial, fwd, overwrite=True)
            partial.replace(fname)
        return mne.read_forward_solution(fname)


def _make_sample_forward(folder, info):
    surfaces = folder / "subjects/sample/bem/sample-1280-1280-1280-bem.fif"
    bem = mne.make_bem_solution(mne.read_bem_surfaces(surfaces))
    src = mne.setup_volume_source_space(
        "sample",
        pos=5.0,
        mindist=4.0,
        bem=bem,
        mri="T1.mgz",
        subjects_dir=folder / "subjects",
        add_interpolator=False,
    )
    return mne.make_forward_solution(info, folder / "sample-trans.fif", src, bem)
