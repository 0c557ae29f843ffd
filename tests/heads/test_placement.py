"""Electrodes reach the scalp from any frame, or are refused."""

import mne
import numpy as np
import pytest
from caps import NAMES, NUMBERED, digitised, eeg, on_template, positions, rms
from mne.transforms import apply_trans, rotation, translation
from numpy.testing import assert_allclose

from mne_dipsmooth._heads.mri.template import read_fiducials, read_scalp, read_trans
from mne_dipsmooth._heads.sensors.placement import place_sensors
from mne_dipsmooth._heads.surfaces.boundaries import Surface
from mne_dipsmooth._heads.surfaces.scalp_fit import Scalp

CLOSE = 0.005  # m rms; the cap's own scatter along the scalp is 2.3 mm
FRAMES = {
    "head": np.eye(4),
    "nose along x": rotation(z=-np.pi / 2),
    "MRI": read_trans()["trans"],
    "digitiser": translation(0.3, -0.2, 0.1) @ rotation(2.0, 0.7, -1.1),
}


@pytest.fixture(scope="module")
def cap():
    return digitised()


@pytest.mark.parametrize("frame", FRAMES)
def test_names_tell_the_frame(cap, frame):
    points, _, true = cap
    info = eeg(NAMES, apply_trans(FRAMES[frame], points))
    assert rms(on_template(info), true) < CLOSE


def test_fiducials_keep_the_recordings_head_frame(cap):
    points, fiducials, true = cap
    placement = place_sensors(eeg(NUMBERED, points, fiducials))
    placed = positions(placement.info)
    assert rms(apply_trans(placement.trans, placed), true) < CLOSE
    assert placement.scale == pytest.approx(0.9, abs=0.015)
    assert len(placement.distances) == len(points)
    assert np.abs(placement.distances).max() < 0.007
    # The electrodes only moved outwards, from the centre of the head.
    centre = np.array([0, 0.013, 0.038])
    assert rms(centre + placement.scale * (placed - centre), points) < CLOSE
    assert np.linalg.det(placement.trans["trans"]) == pytest.approx(1)


def test_fiducials_show_a_cap_that_has_slipped(cap):
    points, fiducials, true = cap
    slip = (
        translation(0, 0.013, 0.038) @ rotation(x=0.15) @ translation(0, -0.013, -0.038)
    )
    slipped = on_template(eeg(NAMES, apply_trans(slip, points), fiducials))
    assert 0.008 < true[NAMES.index("Cz"), 1] - slipped[NAMES.index("Cz"), 1] < 0.02


def test_wrong_fiducials_give_way_to_the_names(cap):
    points, fiducials, true = cap
    info = eeg(NAMES, apply_trans(FRAMES["nose along x"], points), fiducials)
    with pytest.warns(RuntimeWarning, match="fiducials do not match"):
        assert rms(on_template(info), true) < CLOSE


@pytest.mark.parametrize("frame", ["head", "MRI"])
def test_the_shape_alone_places_a_cap(cap, frame):
    points, _, true = cap
    info = eeg(NUMBERED, apply_trans(FRAMES[frame], points))
    assert rms(on_template(info), true) < 0.008


@pytest.mark.parametrize(
    ("turn", "message"),
    [
        (rotation(z=np.pi / 2), "does not point to the nose"),
        (rotation(z=np.pi), "does not point to the nose"),
        (rotation(x=np.pi / 2), "top of the head"),
    ],
)
def test_a_turned_real_cap_without_names_is_refused(data_dir, turn, message):
    points = positions(mne.io.read_info(data_dir / "median-nerve-ave.fif"))[::4]
    with pytest.raises(ValueError, match=message):
        place_sensors(eeg(map(str, range(len(points))), apply_trans(turn, points)))


def test_real_caps_land_near_their_names(data_dir):
    """Neither has measured fiducials. One head is 15% larger than the other."""
    for name in ("spike-ave.fif", "spikes-epo.fif"):
        info = mne.io.read_info(data_dir / name)
        by_name = on_template(eeg(info.ch_names))
        known = [name not in ("TP11", "TP12") for name in info.ch_names]
        assert rms(on_template(info)[known], by_name) < 0.007
        hidden = eeg(map(str, range(75)), positions(info))
        assert rms(on_template(hidden)[known], by_name) < 0.011


@pytest.mark.parametrize("kind", ["easycap-M1", "spherical_1005", "colin27_1005"])
def test_standard_positions_are_the_same_as_names(kind):
    """The readers of BrainVision and EEGLAB files centre such a cap on the origin."""
    places = mne.channels.make_standard_montage(kind).get_positions()["ch_pos"]
    info = eeg(NAMES, [places[name] for name in NAMES])
    assert_allclose(on_template(info), on_template(eeg(NAMES)), atol=1e-9)


@pytest.mark.parametrize("name", ["Analyzer_nV_Export.vhdr", "test_raw_chanloc.set"])
def test_vendors_idealised_positions_are_the_same_as_names(data_dir, name):
    info = mne.io.read_raw(data_dir / "vendors" / name, verbose="error").info
    assert_allclose(on_template(info), on_template(eeg(info.ch_names)), atol=1e-9)


def test_an_idealised_cap_without_names():
    places = mne.channels.make_standard_montage("biosemi64").get_positions()["ch_pos"]
    info = eeg(map(str, range(64)), list(places.values()))
    assert rms(on_template(info), on_template(eeg(places))) < 0.008


def test_positions_that_contradict_the_names_are_refused(cap):
    points = cap[0]
    with pytest.raises(ValueError, match="mirror image"):
        place_sensors(eeg(NAMES, points * [-1, 1, 1]))
    with pytest.raises(ValueError, match="do not match their names: half"):
        place_sensors(eeg(sorted(NAMES), points))


def test_a_stray_position_is_left_out(cap):
    points, fiducials, true = cap
    points = points.copy()
    points[0] += [0, 0.06, 0]
    points[NAMES.index("T7")] = points[NAMES.index("C4")]
    with pytest.warns(RuntimeWarning, match="Leaving out.*Fp1, T7"):
        placed = on_template(eeg(NAMES, points, fiducials))
    assert rms(placed, np.delete(true, [0, NAMES.index("T7")], axis=0)) < CLOSE


def test_clinical_extras():
    names = [*NAMES, *"T1 T2 A1 A2 Sp1 Sp2 F9 T9 P9 Nz".split()]
    at = dict(zip(names, 1e3 * positions(place_sensors(eeg(names)).info), strict=True))
    for left, right in [("T1", "T2"), ("A1", "A2"), ("Sp1", "Sp2")]:
        assert at[left][0] < -65
        assert_allclose(at[left] * [-1, 1, 1], at[right], atol=6)
    assert at["F9"][1] > at["FT9"][1] > at["T1"][1] > at["T9"][1] > at["P9"][1]
    assert at["T7"][2] > at["T1"][2] > at["FT9"][2] > at["Sp1"][2]
    assert_allclose(at["Nz"], [0, 114, 0], atol=4)


@pytest.mark.parametrize(
    ("shafts", "others"), [("ABFHOPT", []), ("FPT", []), ("AF", ["Fz", "Cz"])]
)
@pytest.mark.parametrize("style", ["{}", "POL {}", "EEG {}-Ref"])
def test_depth_electrodes_are_refused(shafts, others, style):
    names = [f"{shaft}{k}" for shaft in shafts for k in range(1, 11)] + others
    with pytest.raises(ValueError, match="Depth and subdural"):
        place_sensors(eeg(map(style.format, names)))


def test_a_shaft_beside_scalp_electrodes_is_not_the_ears():
    assert (
        place_sensors(eeg([*NAMES, *(f"A{k}" for k in range(1, 9))])).info.ch_names
        == NAMES
    )


@pytest.mark.parametrize("kind", ["fsaverage_1010", "colin27_1020", "biosemi64"])
def test_a_full_cap_is_not_taken_for_shafts(kind):
    names = mne.channels.make_standard_montage(kind).ch_names
    assert place_sensors(eeg(names)).info.ch_names == names


def test_depth_positions_are_refused(cap):
    points, fiducials, _ = cap
    depths = np.resize(np.linspace(0.2, 0.85, 8), len(points))[:, None]
    inside = [0, 0.01, 0.04] + depths * (points - [0, 0.01, 0.04])
    with pytest.raises(ValueError, match="(?i)depth electrodes"):
        place_sensors(eeg(NUMBERED, inside, fiducials))


def test_a_persons_own_scalp(cap):
    """Names are carried onto it, and measured points are not scaled."""
    points, fiducials, true = cap
    to_own = FRAMES["digitiser"] @ np.diag([0.88, 0.93, 0.9, 1])
    to_own = to_own @ np.linalg.inv(read_trans()["trans"])
    scalp = Surface(apply_trans(to_own, read_scalp().rr), read_scalp().tris)
    head = Scalp(scalp, apply_trans(to_own, read_fiducials()))
    for info in (eeg(NAMES), eeg(NUMBERED, points, fiducials)):
        placement = place_sensors(info, head)
        placed = apply_trans(placement.trans, positions(placement.info))
        assert rms(placed, apply_trans(to_own, true)) < CLOSE
        assert placement.scale == pytest.approx(1)
        assert_allclose(placement.trans["trans"], FRAMES["digitiser"], atol=0.03)
