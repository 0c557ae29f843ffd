"""Points and words as sides, lobes, parts and gyri."""

import mne
import numpy as np
import pytest

from mne_dipsmooth._atlas.naming import name_positions
from mne_dipsmooth._atlas.subject import Anatomy
from mne_dipsmooth._heads.mri.labels import REGIONS, parse_place, place_names
from mne_dipsmooth._heads.mri.segmentation import GreyMatter, template_grey_matter

LANDMARKS = {  # MNI, mm
    (-38, -22, 58): ("left", "frontal", "central", "precentral"),
    (50, -24, 52): ("right", "parietal", "central", "postcentral"),
    (-32, 14, -36): ("left", "temporal", "polar", "temporal pole"),
    (-48, 12, -20): ("left", "temporal", "polar", "superior temporal"),
    (62, -28, -12): ("right", "temporal", "lateral", "middle temporal"),
    (-38, -45, -20): ("left", "temporal", "basal", "fusiform"),
    (26, -15, -20): ("right", "temporal", "mesial", "hippocampus"),
    (-10, -85, 4): ("left", "occipital", "mesial", "pericalcarine"),
    (38, 2, 0): ("right", "insula", "", "insula"),
    (-25, 3, 0): ("left", "deep nuclei", "basal ganglia", "putamen"),
    (0, -28, -33): ("", "brainstem", "", "brainstem"),
    (-30, -68, -35): ("left", "cerebellum", "", "cerebellum"),
    (0, 0, 120): ("", "outside grey matter", "", ""),
}


def test_landmarks_of_the_template():
    places = np.array(list(LANDMARKS), float)
    names = name_positions(template_grey_matter(), places, places)
    assert list(names.itertuples(index=False, name=None)) == list(LANDMARKS.values())


def test_the_numbers_are_freesurfers():
    theirs = {k: name.lower() for name, k in mne.read_freesurfer_lut()[0].items()}
    assert sum(number > 1000 for number in REGIONS) == 68
    others = {"superior temporal sulcus": "bankssts", "ventral diencephalon": "dc"}
    for number, region in REGIONS.items():
        name = theirs[number].replace("-", "")
        assert others.get(region.gyrus, region.gyrus.replace(" ", "")) in name
        starts = {"left": ("left", "ctxlh"), "right": ("right", "ctxrh"), "": ""}
        assert name.startswith(starts[region.side])


def test_lobes_of_a_real_cortex(data_dir):
    """The template, and a segmentation with no gyri, against a subject's own atlas."""
    anatomy = Anatomy(data_dir / "cortex/sample_ecog")
    grey = anatomy.grey_matter
    places = grey.positions[grey.numbers > 1000][::50]
    mni = anatomy.to_mni(places)
    truth = name_positions(grey, places, mni)[["side", "lobe"]]
    undivided = GreyMatter.from_image(anatomy.image("aseg"))
    borrowed = name_positions(undivided, places, mni)
    for names in (name_positions(template_grey_matter(), mni, mni), borrowed):
        assert (names[["side", "lobe"]] == truth).all(axis=1).mean() > 0.9
    assert set(borrowed["gyrus"]) == {""}
    assert set(name_positions(undivided, places, None)["lobe"]) == {"cortex"}


@pytest.mark.parametrize(
    "name, fields",
    [
        ("Left Temporal lobe", dict(side="left", lobe="temporal")),
        ("temporal", dict(lobe="temporal")),
        ("right hemisphere", dict(side="right")),
        ("left temporal mesial", dict(side="left", lobe="temporal", part="mesial")),
        ("right precentral gyrus", dict(side="right", gyrus="precentral")),
        ("basal ganglia", dict(lobe="deep nuclei", part="basal ganglia")),
        ("left right temporal", None),
        ("left mesial", None),
        ("lobe", None),
        ("", None),
    ],
)
def test_places_in_words(name, fields):
    assert parse_place(name) == fields


def test_no_name_has_two_meanings():
    def members(fields):
        return {x for x in REGIONS.values() if fields.items() <= x._asdict().items()}

    for gyrus in {x.gyrus for x in REGIONS.values()} - {""}:
        assert members(parse_place(gyrus)) == members({"gyrus": gyrus})
    assert all(members(parse_place(name)) for name in place_names())
