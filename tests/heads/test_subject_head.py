"""A FreeSurfer subject's surfaces, and the coregistration with them."""

import warnings

import mne
import numpy as np
import patient
import pytest
from mne.transforms import apply_trans, rotation, translation
from scipy.spatial import KDTree

from mne_dipsmooth import make_subject_forward
from mne_dipsmooth._heads.forward import subject as subject_forward
from mne_dipsmooth._heads.forward.model import HeadModel
from mne_dipsmooth._heads.mri.subject_head import SubjectHead
from mne_dipsmooth._heads.sensors.coregistration import coregister, read_trans
from mne_dipsmooth._heads.sensors.distances import measure_sensors, without_face
from mne_dipsmooth._heads.surfaces.scalp_fit import Scalp

SHELLS = [f"bem/{x}.surf" for x in ("inner_skull", "outer_skull", "outer_skin")]


@pytest.fixture(scope="module")
def head(data_dir):
    return SubjectHead(data_dir / "sample/subjects/sample")


@pytest.fixture(scope="module")
def trans(data_dir):
    return read_trans(data_dir / "sample/sample-trans.fif")


def scalp_of(head, size=1):
    return Scalp(head.scalp._replace(rr=size * head.scalp.rr), size * head.fiducials())


def shift(first, second):
    """Return the mean distance in mm between two transforms, over the brain."""
    points = 0.06 * np.r_[np.eye(3), -np.eye(3)] + [0, 0.01, 0.05]
    moves = apply_trans(first, points) - apply_trans(second, points)
    return 1e3 * np.linalg.norm(moves, axis=1).mean()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("kinds", [["meg", "eeg"], "meg", "eeg"])
def test_a_real_head_is_coregistered_near_the_manual_result(
    head, trans, sample_evokeds, tmp_path, kinds, marked
):
    if not marked:
        names = ("mri/T1.mgz", "mri/transforms/talairach.xfm", *SHELLS)
        head = SubjectHead(patient.partial_copy(head.folder, tmp_path / "a", *names))
    info = sample_evokeds[0].copy().pick(kinds).info
    placement = coregister(info, scalp_of(head), None)
    # 5.8 to 7.5 mm. MNE's own automatic coregistration is 6.5 mm from theirs.
    assert shift(placement.trans, trans) < 8
    assert np.median(np.abs(placement.distances)) < 0.003
    given = coregister(info, scalp_of(head), trans)
    assert shift(given.trans, trans) < 1e-3


@pytest.mark.parametrize("kinds", ["meg", "eeg"])
@pytest.mark.parametrize(
    "fault", [translation(0, 0, 0.025), rotation(z=np.pi), rotation(z=0.45), "inverse"]
)
def test_a_wrong_transform_is_refused(head, trans, sample_evokeds, kinds, fault):
    matrix = trans["trans"]
    matrix = np.linalg.inv(matrix) if isinstance(fault, str) else matrix @ fault
    info, wrong = sample_evokeds[0].copy().pick(kinds).info, mne.Transform(4, 5, matrix)
    with pytest.raises(ValueError, match="trans does not fit"):
        coregister(info, scalp_of(head), wrong)


def test_a_transform_is_taken_either_way_round_but_of_no_other_frame(trans):
    assert shift(read_trans(mne.transforms.invert_transform(trans)), trans) < 1e-3
    with pytest.raises(ValueError, match="between the head and the MRI"):
        read_trans(mne.Transform("meg", "head"))
    with pytest.raises(ValueError, match="only turn and shift"):
        read_trans(mne.Transform("head", "mri", np.diag([-1.0, 1, 1, 1])))


def test_electrodes_far_from_the_scalp_are_refused_or_left_out(data_dir):
    ecog = SubjectHead(data_dir / "cortex" / patient.SUBJECT)
    info, true = patient.digitise(ecog.folder)
    assert shift(coregister(info, scalp_of(ecog), None).trans, true) < 3
    with pytest.raises(ValueError, match="do not fit the scalp|far from the scalp"):
        with warnings.catch_warnings(action="ignore"):
            coregister(info, scalp_of(ecog, 1.25), None)
    info["chs"][info.ch_names.index("Cz")]["loc"][2] += 0.02
    with pytest.warns(RuntimeWarning, match="Leaving out.*: Cz"):
        placed = coregister(info, scalp_of(ecog), true).info
    assert set(info.ch_names) - set(placed.ch_names) == {"Cz"}


def test_meg_with_fiducials_alone_gets_a_warning(head, sample_evokeds):
    info = sample_evokeds[0].copy().pick("meg").info
    del info["dig"][3:]
    with pytest.warns(RuntimeWarning, match="by the fiducials alone"):
        coregister(info, scalp_of(head), None)


def test_the_drawn_head_has_no_face(head, trans, sample_evokeds):
    to_head = np.linalg.inv(trans["trans"])
    sensors = measure_sensors(sample_evokeds[0].info, to_head, head.scalp, True)
    drawn, kept = without_face(head.scalp, sensors, to_head)
    _, y, z = apply_trans(to_head, head.scalp.rr).T
    nose, crown = head.scalp.rr[(y > 0.085) & (z < 0)], head.scalp.rr[z > 0.08]
    assert len(nose) and KDTree(drawn.rr).query(nose)[0].min() > 0.025
    assert KDTree(drawn.rr).query(crown)[0].max() == 0
    assert KDTree(sensors["shape"].positions).query(nose)[0].min() < 0.01
    assert KDTree(kept["shape"].positions).query(nose)[0].min() > 0.025


def test_faulty_surfaces_are_mended_or_refused(head, tmp_path):
    folder = patient.partial_copy(head.folder, tmp_path / "a", "mri/aseg.mgz", *SHELLS)

    def rescale(name, factor):
        points, tris = mne.read_surface(head.folder / name)
        points = points.mean(0) + factor * (points - points.mean(0))
        mne.write_surface(folder / name, points, tris, overwrite=True)

    rescale(SHELLS[1], 0.95)
    with pytest.warns(RuntimeWarning, match="cross each other"):
        inner, outer, skin = SubjectHead(folder).shells()
    assert outer.nearest(inner.rr)[1].max() < 0 and skin.nearest(outer.rr)[1].max() < 0
    (folder / SHELLS[1]).unlink()
    for factor, message in ((0.8, "leaves out .* of the cortex"), (1.3, "through its")):
        rescale(SHELLS[0], factor)
        with pytest.raises(ValueError, match=message):
            SubjectHead(folder).shells()
    (folder / SHELLS[0]).write_text("../watershed/a_inner_skull_surface")
    with pytest.raises(ValueError, match="Cannot read .*inner_skull.surf"):
        SubjectHead(folder).shells()


def test_what_a_subject_lacks_is_named(head, eeg_info, trans, tmp_path):
    subjects_dir, t1 = head.folder.parent, head.folder / "mri/T1.mgz"
    with pytest.raises(FileNotFoundError, match="has no cortex"):
        make_subject_forward(eeg_info, "sample", subjects_dir, space="surface")
    with pytest.raises(FileNotFoundError, match="no mri/T1.mgz"):
        make_subject_forward(eeg_info, tmp_path.name, tmp_path.parent)
    with pytest.raises(ValueError, match="not a path"):
        make_subject_forward(eeg_info, "../a", tmp_path, t1=t1)
    with pytest.raises(ValueError, match="frame of its own"):
        make_subject_forward(eeg_info, "a", tmp_path, t1=t1, trans=trans)


def test_meg_and_eeg_fields_are_those_of_a_forward_made_by_hand(
    head, trans, sample_evokeds, sample_forward, monkeypatch
):
    monkeypatch.setattr(subject_forward, "_SPACING", 0.02)
    info, subjects_dir = sample_evokeds[0].info, head.folder.parent
    fwd = make_subject_forward(info, "sample", subjects_dir, trans=trans)
    assert HeadModel.of(fwd).kind == "individual"
    misses, same = KDTree(sample_forward["source_rr"]).query(fwd["source_rr"])
    assert np.mean(is_shared := misses < 1e-5) > 0.9
    # EEG differs by 6.6%. The two coarse meshes of each surface are 1 to 2 mm apart.
    for kind, limit in (("grad", 0.05), ("mag", 0.05), ("eeg", 0.08)):
        names = sample_evokeds[0].copy().pick(kind).ch_names
        ours, theirs = (
            mne.pick_channels_forward(x, names, ordered=True)["sol"]["data"]
            for x in (fwd, sample_forward)
        )
        ours = ours.reshape(len(names), -1, 3)[:, is_shared]
        theirs = theirs.reshape(len(names), -1, 3)[:, same[is_shared]]
        error = np.linalg.norm(ours - theirs - (ours - theirs).mean(0), axis=(0, 2))
        assert np.median(error / np.linalg.norm(theirs, axis=(0, 2))) < limit
