"""The part of the report that tells which head was used, and how the sensors fit it."""

import numpy as np

from ..._atlas.subject import Anatomy
from ..._heads.mri.t1_subject import has_template_folding
from ..._heads.sensors.distances import SensorSet, measure_sensors, without_face
from ..._heads.surfaces.boundaries import Surface
from ..._result import SmoothedDipoles
from ..._viz.sensors.placement import KINDS, plot_sensors
from ..blocks import Block, Fold, Table, Text, picture
from . import words

_FITTED = (
    "The scalp and the slices are this person's. The skull, the folds of the cortex "
    "and the atlas are the template's, warped to the image, so they are some "
    "millimetres off and know of no lesion or hole in the skull."
)
_BY_NAME = (
    "The electrodes were not digitised. Each was put on the scalp where its name or a "
    "standard cap says, which may be 10 mm from where it was."
)
_DISTANCES = (
    "Distances are in mm, and negative inside the scalp. Those of electrodes are from "
    "before they were moved onto it. Digitised points should lie within about 5 mm; "
    "one colour on one side and the other opposite shows a shifted head."
)


def name_head(result: SmoothedDipoles, anatomy: Anatomy | None) -> str:
    """Name the head model, by what its subject is made of."""
    if anatomy is None or result.settings["head_model"] in ("template", "sphere"):
        return words.head(result)
    if anatomy.is_template:
        return "the fsaverage template"
    if has_template_folding(anatomy.folder):
        return "the template, fitted to this person's T1"
    return "made from this person's MRI"


def head_fold(result: SmoothedDipoles, anatomy: Anatomy | None) -> Fold:
    """Describe the head model, and draw the sensors on its scalp."""
    record, texts = result._record, [f"Head model: {name_head(result, anatomy)}."]
    if anatomy is not None and has_template_folding(anatomy.folder):
        texts.append(_FITTED)
    error = 1e3 * result.settings["position_error"]
    texts.append(f"The maps allow for a shift of {error:.1f} mm along each axis.")
    scalp, sensors = _scalp(anatomy), {}
    if scalp is not None:
        own_head = not record.is_on_template
        sensors = measure_sensors(record.info, record.grid.mri_head_t, scalp, own_head)
    if "eeg" in sensors and sensors["eeg"].distances is None:
        texts.append(_BY_NAME)
    blocks: list[Block] = [Text("text", " ".join(texts))]
    if rows := _rows(sensors):
        header = ["From the scalp (mm)", "Points", "Median", "Range"]
        blocks += [Table(header, rows), Text("small", _DISTANCES)]
    if scalp is not None and sensors:
        caption = "The sensors as the head model has them. L is the person's left."
        if anatomy is not None and not anatomy.is_template:
            scalp, sensors = without_face(scalp, sensors, record.grid.mri_head_t)
            caption += " The face is cut away."
        name, figure = "Sensors on the scalp", plot_sensors(scalp, sensors)
        blocks += [Text("heading", name), picture(name, figure, caption)]
    return Fold("Head model", blocks)


def _scalp(anatomy: Anatomy | None) -> Surface | None:
    """Return the subject's scalp. Its MRI may show none, and still serve for maps."""
    try:
        return None if anatomy is None else anatomy.head.scalp
    except (ValueError, FileNotFoundError):
        return None


def _rows(sensors: dict[str, SensorSet]) -> list[list[str]]:
    rows = []
    for kind, (_, distances, _) in sensors.items():
        if distances is not None:
            low, high = (words.whole(1e3 * f(distances)) for f in (np.min, np.max))
            median = f"{1e3 * np.median(np.abs(distances)):.1f}"
            rows.append(
                [KINDS[kind][0], str(len(distances)), median, f"{low} to {high}"]
            )
    return rows
