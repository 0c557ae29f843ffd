"""FreeSurfer's grey-matter labels in a clinician's words: side, lobe, part, gyrus."""

from collections.abc import Iterator
from typing import NamedTuple


class Region(NamedTuple):
    """A place in the brain. A field that is unknown, or does not apply, is empty."""

    side: str
    lobe: str
    part: str
    gyrus: str


SIDES = ("left", "right")
OUTSIDE = Region("", "outside grey matter", "", "")
UNDIVIDED = "cortex"  # the lobe, where a segmentation does not tell the gyri apart
DEEP_LOBES = ("deep nuclei", "brainstem", "cerebellum")

# The Desikan-Killiany gyri, by their number less 1000 (left) or 2000 (right).
_GYRI = {
    ("frontal", "polar"): {32: "frontal pole"},
    ("frontal", "orbital"): {12: "lateral orbitofrontal", 14: "medial orbitofrontal"},
    ("frontal", "lateral"): {
        3: "caudal middle frontal",
        27: "rostral middle frontal",
        18: "pars opercularis",
        19: "pars orbitalis",
        20: "pars triangularis",
    },
    ("frontal", "superior"): {28: "superior frontal"},
    ("frontal", "central"): {24: "precentral", 17: "paracentral"},
    ("parietal", "central"): {22: "postcentral"},
    ("parietal", "lateral"): {
        29: "superior parietal",
        8: "inferior parietal",
        31: "supramarginal",
    },
    ("parietal", "mesial"): {25: "precuneus"},
    ("temporal", "polar"): {33: "temporal pole"},
    ("temporal", "lateral"): {
        30: "superior temporal",
        15: "middle temporal",
        34: "transverse temporal",
        1: "superior temporal sulcus",
    },
    ("temporal", "basal"): {9: "inferior temporal", 7: "fusiform"},
    ("temporal", "mesial"): {6: "entorhinal", 16: "parahippocampal"},
    ("occipital", "lateral"): {11: "lateral occipital"},
    ("occipital", "basal"): {13: "lingual"},
    ("occipital", "mesial"): {5: "cuneus", 21: "pericalcarine"},
    ("cingulate", "anterior"): {
        2: "caudal anterior cingulate",
        26: "rostral anterior cingulate",
    },
    ("cingulate", "posterior"): {23: "posterior cingulate"},
    ("cingulate", "isthmus"): {10: "isthmus cingulate"},
    ("insula", ""): {35: "insula"},
}
# The other structures, by their left and right numbers.
_STRUCTURES = {
    (17, 53): ("temporal", "mesial", "hippocampus"),
    (18, 54): ("temporal", "mesial", "amygdala"),
    (9, 48): ("deep nuclei", "thalamus", "thalamus"),
    (10, 49): ("deep nuclei", "thalamus", "thalamus"),
    (28, 60): ("deep nuclei", "ventral diencephalon", "ventral diencephalon"),
    (11, 50): ("deep nuclei", "basal ganglia", "caudate"),
    (12, 51): ("deep nuclei", "basal ganglia", "putamen"),
    (13, 52): ("deep nuclei", "basal ganglia", "pallidum"),
    (26, 58): ("deep nuclei", "basal ganglia", "accumbens"),
    (7, 46): ("cerebellum", "", "cerebellum"),  # its white matter holds its nuclei
    (8, 47): ("cerebellum", "", "cerebellum"),
    (3, 42): (UNDIVIDED, "", ""),
}


def _numbered_regions() -> Iterator[tuple[int, Region]]:
    yield 16, Region("", "brainstem", "", "brainstem")
    for k, side in enumerate(SIDES):
        for numbers, names in _STRUCTURES.items():
            yield numbers[k], Region(side, *names)
        for (lobe, part), gyri in _GYRI.items():
            for number, gyrus in gyri.items():
                yield 1000 * (k + 1) + number, Region(side, lobe, part, gyrus)


REGIONS = dict(_numbered_regions())  # by FreeSurfer's number; grey matter only
CORTEX = [k for k, x in REGIONS.items() if k > 1000 or x.lobe == UNDIVIDED]
CORTICAL_GYRI = {x.gyrus for number, x in REGIONS.items() if number > 1000}
_FILLERS = {"the", "lobe", "gyrus", "cortex", "hemisphere"}


def _words(name: str) -> frozenset[str]:
    return frozenset(name.casefold().split()) - _FILLERS


def _named_places() -> dict[str, dict[str, str]]:
    """Return the fields that each name fixes. Of equal names the last counts."""
    regions = [x for x in REGIONS.values() if x.lobe != UNDIVIDED]
    places = {x.gyrus: {"gyrus": x.gyrus} for x in regions}
    for x in regions:
        if x.part:
            name = x.part if x.lobe in DEEP_LOBES else f"{x.part} {x.lobe}"
            places[name] = {"lobe": x.lobe, "part": x.part}
    return places | {x.lobe: {"lobe": x.lobe} for x in regions}


def parse_place(name: str) -> dict[str, str] | None:
    """Return the fields of a `Region` that ``name`` fixes, in any order of words."""
    words = _words(name)
    sides = [side for side in SIDES if side in words]
    side = {"side": sides[0]} if len(sides) == 1 else {}
    rest = words - set(side.values())
    places = {_words(x): fields for x, fields in _named_places().items()}
    if not rest:
        return side or None
    return side | places[rest] if rest in places else None


def place_names() -> list[str]:
    """Return the names that `parse_place` knows, with and without a side."""
    names = _named_places()
    paired = [name for name in names if name != "brainstem"]
    return [*names, *(f"{side} {name}" for side in SIDES for name in paired)]
