import pickle

import helpers
import mne
import nibabel
import numpy as np
import patient
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

from mne_dipsmooth import DipolePrior, read_result
from mne_dipsmooth._cli import analysis, main
from mne_dipsmooth._heads.constants import HEADS
from mne_dipsmooth._heads.forward.grey_matter import (
    grey_matter_weights,
    is_in_fluid,
    prior_weights,
)
from mne_dipsmooth._heads.forward.grid import make_grid
from mne_dipsmooth._heads.forward.model import HeadModel, write_note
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
        sphere = mne.make_sphere_model((0, 0, 0.04), None)
        fwd = mne.make_forward_solution(info, trans, src, sphere)
    return fwd if folder is None else write_note(fwd, prior_weights(fwd, folder))


def stored_weights(fwd):
    return HeadModel.of(fwd).weights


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
        (-11, -19, 7): HEADS.deep_weight,  # thalamus
        (0, -28, -33): HEADS.deep_weight,  # pons
        (30, -68, -35): HEADS.deep_weight,  # cerebellum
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


def test_a_forward_saved_by_a_release_gives_weights_and_provenance(
    weighted, info, tmp_path
):
    fwd, weights = make_forward(info), stored_weights(weighted)
    assert (stored_weights(fwd) == 1).all()
    fwd["src"][0]["nn"][fwd["src"][0]["vertno"]] *= weights[:, None]
    text = "mne-dipsmooth: template skull, automatic coregistration"
    fwd["info"] = mne.Info({**fwd["info"], "mri_file": text})
    fwd.save(tmp_path / "a-fwd.fif")
    model = HeadModel.of(mne.read_forward_solution(tmp_path / "a-fwd.fif"))
    assert_allclose(model.weights, weights, rtol=1e-5)
    assert model.kind == "fitted"
    assert model.approximations == ("template skull", "automatic coregistration")


@pytest.mark.parametrize("scale", [0.0, 0.3])
def test_other_programs_normals_are_no_weights(info, scale):
    fwd = make_forward(info)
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
    cortex = weights[np.isin(numbers, [3, 42, 17, 53])]
    assert cortex[cortex > 0].min() > 0.85 and np.mean(cortex == 0) < 0.012
    assert weights[np.isin(numbers, [10, 49, 16, 8, 47])].max() <= HEADS.deep_weight


CAVITY, RADIUS = np.array([-42.0, -12, -2]), 21.6  # surface RAS; 42 cm³


def resected(folder, target, level):
    """Copy a subject whose T1 has a cavity, of which its segmentation knows nothing."""
    names = "mri/aseg.mgz", "bem/inner_skull.surf"
    patient.partial_copy(folder, target, *names)
    t1, rng = nibabel.load(folder / "mri/T1.mgz"), np.random.default_rng(0)
    at = np.moveaxis(np.indices(t1.shape, np.float32), 0, -1)
    centre = apply_trans(np.linalg.inv(t1.header.get_vox2ras_tkr()), CAVITY)
    inside = np.linalg.norm(at - centre, axis=-1) * t1.header.get_zooms()[0] < RADIUS
    voxels = t1.get_fdata(dtype=np.float32)
    voxels[inside] = np.abs(rng.normal(level, 6, inside.sum()))
    voxels *= np.linspace(0.7, 1.3, len(voxels), dtype=np.float32)[:, None, None]
    nibabel.MGHImage(voxels, t1.affine).to_filename(target / "mri/T1.mgz")
    return target


@pytest.mark.parametrize(
    ("folder", "level"),  # white matter has 110
    [("sample/subjects/sample", 10), ("cortex/sample_ecog", 40)],
)
def test_a_cavity_is_fluid_and_the_cortex_is_not(data_dir, tmp_path, folder, level):
    copy = resected(data_dir / folder, tmp_path / "a", level)
    places = read_grey_matter(copy).positions[::11]
    is_fluid = is_in_fluid(places / 1e3, copy)
    depth = RADIUS - np.linalg.norm(places - CAVITY, axis=1)
    assert np.sum(depth > 3) > 30 and is_fluid[depth > 3].all()
    assert is_fluid[depth < -3].mean() < 0.012  # 0.8%, at the rims of wide sulci


def test_no_source_is_put_in_a_cavity(
    data_dir, sample_auditory, sample_forward, sample_cov, tmp_path, monkeypatch, capsys
):
    copy = resected(data_dir / "sample/subjects/sample", tmp_path / "sample", 30)
    info = helpers.pick(sample_auditory.info, "mag")
    fwd = mne.pick_channels_forward(sample_forward, info.ch_names)
    distances = np.linalg.norm(1e3 * make_grid(fwd).mri_positions - CAVITY, axis=1)
    inside = distances < RADIUS - 3
    assert not prior_weights(fwd, copy)[inside].any()
    prior = DipolePrior.from_subject(fwd, "sample", tmp_path)
    assert not np.array(prior.location)[inside].any()

    source = distances.argmin(), (0, 2e-7, 0), helpers.pulse()
    helpers.simulate(info, fwd, sample_cov, [source]).save(tmp_path / "a-ave.fif")
    fwd.save(tmp_path / "a-fwd.fif"), sample_cov.save(tmp_path / "a-cov.fif")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(analysis, "write_page", lambda _, fname, *a, **k: fname.touch())
    line = "fit a-ave.fif a-fwd.fif a-cov.fif --tmin -0.03 --tmax 0.02 --subjects-dir ."
    assert main(f"{line} --subject sample --out out".split()) == 0
    maps = read_result("out/result.h5").stc.data
    assert maps.sum(0).max() > 0.9 and maps[inside].max() < 1e-6

    copy.rename(tmp_path / "other")
    assert main(f"{line} --subject other --out refused".split()) == 2
    assert "its source space is of 'sample'" in capsys.readouterr().err


def test_another_persons_head_is_refused_under_any_name(data_dir, sample_forward):
    src = mne.SourceSpaces([sample_forward["src"][0] | {"subject_his_id": None}])
    fwd = mne.Forward(sample_forward | {"src": src})
    with pytest.raises(ValueError, match="outside that brain"):
        DipolePrior.from_subject(fwd, patient.SUBJECT, data_dir / "cortex")
