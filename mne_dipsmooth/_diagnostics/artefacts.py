"""Set eyes, heart and single channels against the brain, as explanations of a field.

A source's field ``y`` is the whitened data, averaged with its time course as weights.
An explanation is a set of parts: some of the sources, and at most one rival. Each part
is a family of fields, with covariance ``A`` of trace 1, and ``y`` is Gaussian with
covariance ``σ² (I + s ΣA)``. σ is integrated out and s maximised, so the comparison
holds whatever the noise level. A source is flagged if the best explanation has a rival
and does without the source.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, combinations
from typing import NamedTuple

import mne
import numpy as np
from scipy.linalg import qr
from scipy.signal import lfilter

from .._inputs.head import Head
from .._screening.artefact_fields import eye_fields, head_size
from .._screening.heartbeats import heart_fields
from .._sources.record import Record, SourceRecord
from .._utils.diagnostic import Diagnostic
from .._utils.mne_objects import sensor_types
from .constants import THRESHOLDS
from .monitors import monitor_evidence
from .outside import outside_fields

_SIZES = np.geomspace(1, 1e4, 25)  # the root of s
_WORDS = {
    "eyes": "a blink or an eye movement",
    "heart": "the heartbeat",
    "electrode": "a fault in one electrode",
    "sensor": "a fault in one sensor",
}


class Rival(NamedTuple):
    """An explanation other than a source in the source space."""

    kind: str  # eyes, heart, electrode, sensor or outside
    fields: np.ndarray  # (rank, n): A is fields @ fields.T
    cost: float
    where: str = ""


@dataclass(frozen=True)
class Surroundings:
    """The whitened fields of a head's rivals. They are made when first needed."""

    head: Head

    @cached_property
    def body(self) -> dict[str, np.ndarray]:
        """The parts for eyes and heart; none if the sensors' places are unknown."""
        info = self.head.info
        places = np.array([ch["loc"][:3] for ch in info["chs"]])
        if not (np.isfinite(places).all() and places.any(axis=1).all()):
            return {}
        if info["dev_head_t"] is None and (sensor_types(info) != "eeg").any():
            return {}
        fields = {
            "eyes": eye_fields(info, self.head.grid.positions),
            "heart": heart_fields(info, head_size(info, self.head.grid.positions)),
        }
        return {kind: _part(x @ self.head.whitener.T) for kind, x in fields.items()}

    @cached_property
    def outside(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Places that the source space lacks, their fields, and a basis of each's."""
        if not self.body:
            return None
        places, fields = outside_fields(self.head)
        if not len(places):
            return None
        white = fields @ self.head.whitener.T
        return places, white, np.linalg.qr(white.mT)[0].mT


def flag_artefacts(record: Record, around: Surroundings, evoked: mne.Evoked) -> Record:
    """Mark the sources that something else explains better, and say so."""
    if not record.sources:
        return record
    sources, diagnostics = [], []
    for k, rival in enumerate(_best_rivals(record, around, evoked)):
        kind, source = "" if rival is None else rival.kind, record.sources[k]
        outside = kind == "outside"
        summary = replace(
            source.summary, artefact="" if outside else kind, outside=outside
        )
        sources.append(replace(source, summary=summary))
        diagnostics += [] if rival is None else [_describe(k, rival)]
    return replace(
        record, sources=sources, diagnostics=(*record.diagnostics, *diagnostics)
    )


def _best_rivals(
    record: Record, around: Surroundings, evoked: mne.Evoked
) -> Iterator[Rival | None]:
    head, body = around.head, around.body
    courses = np.array([source.course for source in record.sources])
    courses /= np.maximum(np.linalg.norm(courses, axis=1, keepdims=True), 1e-300)
    # The background is slow, and has shaped the courses. Both count less without it.
    memory = np.exp(-1 / (THRESHOLDS.background_time * record.info["sfreq"]))
    weights, data = (
        lfilter([1, -memory], [1], x)[:, 1:] for x in (courses, record.data)
    )
    fields = weights @ data.T @ head.whitener.T
    parts = [_source_part(record, head, source) for source in record.sources]
    costs = {"eyes": THRESHOLDS.eye_cost, "heart": THRESHOLDS.heart_cost}
    for k, y in enumerate(fields):
        monitors = monitor_evidence(evoked, record, courses[k])
        if sure := [kind for kind, odds in monitors.items() if odds == np.inf]:
            yield Rival(sure[0], np.empty((len(y), 0)), 0.0)
            continue
        rivals = [Rival(x, body[x], costs[x] - monitors.get(x, 0)) for x in body]
        rivals.append(_best_channel(head, y))
        if around.outside is not None:
            rivals.append(_best_outside(y, *around.outside))
        likeness = np.abs(courses @ courses[k])
        ranked = [j for j in np.argsort(-likeness) if j != k][: THRESHOLDS.max_others]
        others = [parts[j] for j in ranked if likeness[j] > THRESHOLDS.together]
        yield _winner(y, parts[k], others, rivals) if y.any() else None


def _winner(
    y: np.ndarray, own: np.ndarray, others: list[np.ndarray], rivals: list[Rival]
) -> Rival | None:
    """Return the rival that explains ``y`` better without ``own`` than any with it."""
    sizes = range(len(others) + 1)
    subsets = list(chain.from_iterable(combinations(others, n) for n in sizes))

    def best(*parts: np.ndarray) -> float:
        return max(
            log_evidence(y, np.hstack([*parts, *x])) - THRESHOLDS.source_cost * len(x)
            for x in subsets
        )

    without = [best(rival.fields) - rival.cost for rival in rivals]
    rival = rivals[int(np.argmax(without))]
    with_own = max(best(own), best(own, rival.fields) - rival.cost)
    with_own -= THRESHOLDS.source_cost
    return rival if max(without) > max(with_own, THRESHOLDS.rival_evidence) else None


def log_evidence(y: np.ndarray, fields: np.ndarray) -> float:
    """Return the log evidence for ``A = fields @ fields.T``, over that for noise."""
    sizes = _SIZES[_SIZES < np.sqrt(len(y)) / THRESHOLDS.rival_error]
    # One decomposition serves all sizes.
    values, axes = np.linalg.eigh(fields.T @ fields)
    spread = 1 + np.outer(sizes**2, np.maximum(values, 0))
    held = sizes**2 * ((y @ fields @ axes) ** 2 / spread).sum(1) / (y @ y)
    gain = (
        np.max(-len(y) * np.log(np.maximum(1 - held, 1e-12)) - np.log(spread).sum(1))
        / 2
    )
    return float(gain * min(THRESHOLDS.independent_sensors / len(y), 1))


def _part(white: np.ndarray) -> np.ndarray:
    """Turn whitened fields, one in each row, into a part."""
    if len(white) > white.shape[1]:  # fewer rows have the same covariance
        white = qr(white, mode="r")[0][: white.shape[1]]
    kept = white.T @ np.linalg.eigh(white @ white.T)[1][:, -THRESHOLDS.part_rank :]
    return kept / max(float(np.linalg.norm(kept)), 1e-300)


def _source_part(record: Record, head: Head, source: SourceRecord) -> np.ndarray:
    """Take the fields of the points of the source's map, at its peak."""
    peak = np.abs(record.times - source.summary.peak_time).argmin()
    weights = source.maps[[record.step_of_sample[peak]]].toarray()[0]
    points = np.argsort(-weights)[: THRESHOLDS.map_points]
    points = points[weights[points] > THRESHOLDS.faint_point * weights.max()]
    fields = head.leadfield.fields(points) * np.sqrt(weights[points])[:, None, None]
    return _part(fields.reshape(-1, fields.shape[2]) @ head.whitener.T)


def _best_channel(head: Head, y: np.ndarray) -> Rival:
    norms = np.linalg.norm(head.whitener, axis=0)
    patterns = head.whitener / np.maximum(norms, 1e-300)
    k = int(np.abs(y @ patterns).argmax())
    kind = "electrode" if sensor_types(head.info)[k] == "eeg" else "sensor"
    return Rival(kind, patterns[:, [k]], THRESHOLDS.channel_cost, head.info.ch_names[k])


def _best_outside(
    y: np.ndarray, places: np.ndarray, white: np.ndarray, bases: np.ndarray
) -> Rival:
    best = places[np.linalg.norm(bases @ y, axis=1).argmax()]
    near = np.argsort(np.linalg.norm(places - best, axis=1))[:7]
    where = "head ({:z.0f}, {:z.0f}, {:z.0f}) mm".format(*1e3 * best)
    return Rival(
        "outside", _part(np.vstack(list(white[near]))), THRESHOLDS.outside_cost, where
    )


def _describe(k: int, rival: Rival) -> Diagnostic:
    if rival.kind == "outside":
        return Diagnostic(
            "outside_source_space",
            "Source {} is probably outside the source space, as in the cerebellum or "
            f"deep in the brain: a place near {rival.where} explains its field better. "
            "Its position and region are then wrong. Use a volume source space.",
            [k],
        )
    where = rival.where and f", {rival.where},"
    return Diagnostic(
        "likely_artefact",
        f"Source {{}} is probably an artefact: {_WORDS[rival.kind]}{where} explains "
        "it better than the brain does. Look at the traces before you trust it.",
        [k],
    )
