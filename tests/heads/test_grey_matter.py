import pickle

import helpers
import mne
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth import DipolePrior
from mne_dipsmooth._heads.forward.grey_matter import (
    DEEP_WEIGHT,
    add_grey_matter_weights,
    grey_matter_weights,
    stored_weights,
)
from mne_dipsmooth._heads.forward.grid import make_grid
from mne_dipsmooth._heads.mri.segmentation import (
    read_grey_matter,
    template_grey_matter,
    write_template_atlas,
)
from mne_dipsmooth._inputs.head import prepare_head
from mne_dipsmooth._inputs.problem import location_prior


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("subjects") / "someone"
    folder.mkdir()
    write_template_atlas(folder)
    return folder


def make_forward(info, folder=None):
    trans = mne.transforms.Transform(
        "head",
        "mri",
        mne.transforms.translation(0, -0.02, -0.03) @ mne.transforms.rotation(0.1),
    )
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(pos=15.0, sphere=(0, -0.022, 0.01, 0.07))
        if folder is not None:
            add_grey_matter_weights(src, folder)
        sphere = mne.make_sphere_model((0, 0, 0.04), None)
        return mne.make_forward_solution(info, trans, src, sphere)


@pytest.fixture(scope="module")
def info(meg_info):
    return helpers.pick(meg_info, "mag")


@pytest.fixture(scope="module")
def weighted(info, folder):
    return make_forward(info, folder)


def test_weights_of_known_places():
    places = {  # MNI305, mm
        (-26, -15, -20): 1.0,  # hippocampus
        (23, -5, -20): 1.0,  # amygdala
        (-11, -19, 7): DEEP_WEIGHT,  # thalamus
        (0, -28, -33): DEEP_WEIGHT,  # pons
        (30, -68, -35): DEEP_WEIGHT,  # cerebellum
    }
    grey = template_grey_matter()
    weights = grey_matter_weights(grey, np.array(list(places)) / 1e3)
    assert_allclose(weights, list(places.values()), rtol=1e-5)
    # The centrum semiovale and a place outside the brain are unlikely, not ruled out.
    low = grey_matter_weights(grey, np.array([[-26, -12, 34], [0, 0, 120]]) / 1e3)
    assert (low > 0).all() and (low < 0.2).all()


def test_the_weights_travel_with_the_forward(weighted, info, tmp_path):
    def check(fwd):
        places = make_grid(fwd).mri_positions
        expected = grey_matter_weights(template_grey_matter(), places)
        assert np.ptp(expected) > 0.9
        assert_allclose(stored_weights(fwd), expected, rtol=1e-3)
        assert fwd["src"].kind == weighted["src"].kind and len(fwd["src"]) == 1

    with mne.use_log_level("error"):
        mne.write_forward_solution(tmp_path / "a-fwd.fif", weighted)
        read = mne.read_forward_solution(tmp_path / "a-fwd.fif")
        some = [weighted["src"][0]["vertno"][::2]]
        stc = mne.VolSourceEstimate(np.ones((len(some[0]), 1)), some, 0, 1)
        restricted = mne.forward.restrict_forward_to_stc(read, stc)
        mne.write_forward_solution(tmp_path / "b-fwd.fif", restricted)
        check(read)
        check(restricted)
        check(mne.read_forward_solution(tmp_path / "b-fwd.fif"))
        check(mne.pick_channels_forward(read, info.ch_names[:20]))
        check(mne.convert_forward_solution(read, surf_ori=True))


@pytest.mark.parametrize("surf_ori", [False, True])
def test_the_weights_change_no_field(weighted, info, surf_ori):
    plain = make_forward(info)
    assert (stored_weights(plain) == 1).all()
    heads = [
        prepare_head(
            info,
            mne.convert_forward_solution(fwd, surf_ori=surf_ori, verbose="error"),
            helpers.make_cov(info),
        )
        for fwd in (weighted, plain)
    ]
    ours, theirs = (head.fields(np.arange(plain["nsource"])) for head in heads)
    assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())


@pytest.mark.parametrize("scale", [0.0, 0.3])
def test_other_programs_normals_are_no_weights(weighted, scale):
    fwd = weighted.copy()
    normals = fwd["src"][0]["nn"]
    normals[:] = scale * np.random.default_rng(0).random(normals.shape)
    assert (stored_weights(fwd) == 1).all()


def test_a_location_replaces_the_stored_weights(weighted, info):
    head = prepare_head(info, weighted, helpers.make_cov(info))
    stored = stored_weights(weighted)
    assert_allclose(location_prior(head, DipolePrior()), stored / stored.sum())
    even = DipolePrior(location=np.ones(len(stored)))
    assert_allclose(location_prior(head, even), 1 / len(stored))


def test_prior_from_a_subject(weighted, info, folder):
    prior = DipolePrior.from_subject(
        make_forward(info), folder.name, folder.parent, diffusion=0
    )
    assert_allclose(prior.location, stored_weights(weighted), rtol=1e-3)
    assert prior.diffusion == 0
    assert pickle.loads(pickle.dumps(prior)) == prior
    assert type(DipolePrior.from_paper(500)) is DipolePrior


def test_prior_from_the_wrong_subject(weighted, small_forward, folder, tmp_path):
    with pytest.raises(ValueError, match="without a coregistration"):
        DipolePrior.from_subject(small_forward, folder.name, folder.parent)
    other = weighted.copy()
    other["src"][0]["subject_his_id"] = "another"
    with pytest.raises(ValueError, match="its source space is of 'another'"):
        DipolePrior.from_subject(other, folder.name, folder.parent)
    (tmp_path / "bare").mkdir()
    with pytest.raises(FileNotFoundError, match="neither aparc.aseg.mgz nor aseg"):
        DipolePrior.from_subject(weighted, "bare", tmp_path)


def test_a_subject_with_no_segmentation_stays_even(info, tmp_path):
    assert (stored_weights(make_forward(info, tmp_path)) == 1).all()
    (tmp_path / "mri").mkdir()
    empty = nibabel.MGHImage(np.ones((4, 4, 4), np.int16), np.eye(4))
    nibabel.save(empty, tmp_path / "mri/aseg.mgz")
    with pytest.raises(ValueError, match="holds no grey matter"):
        read_grey_matter(tmp_path)


def test_the_sample_subject_has_its_prior_on_the_cortex(sample_forward, data_dir):
    subjects_dir = data_dir / "sample/subjects"
    weights = np.array(
        DipolePrior.from_subject(sample_forward, "sample", subjects_dir).location
    )
    aseg = nibabel.load(subjects_dir / "sample/mri/aseg.mgz")
    to_voxel = np.linalg.inv(aseg.header.get_vox2ras_tkr())
    places = 1e3 * make_grid(sample_forward).mri_positions
    at = np.rint(nibabel.affines.apply_affine(to_voxel, places)).astype(int)
    numbers = np.asarray(aseg.dataobj)[tuple(at.T)]
    assert weights[np.isin(numbers, [3, 42, 17, 53])].min() > 0.85
    assert weights[np.isin(numbers, [10, 49, 16, 8, 47])].max() <= DEEP_WEIGHT
