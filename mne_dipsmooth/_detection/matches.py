"""Find the waves that match templates, and keep those that chance does not explain.

Background matches a template upside down as often as the right way up, and discharges
do not. So the upside-down matches, the *decoys*, count the false ones at any score.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import find_peaks

from .._recordings.stream import Piece
from .templates import Template

# ``sample`` is where the wave starts, between samples.
MATCH = np.dtype([("sample", float), ("kind", int), ("score", float), ("decoy", bool)])
MIN_SCORE = 3.0
_MIN_BEATS, _STEADY = 20, 0.2  # intervals within this share of the median one
_OFF_BEAT = 1 / 3  # of the clear matches; the others hide a beat that is too near
_BEAT_MARGIN = 2.5  # over the beats' median score, whose sd is 1


def match_piece(
    piece: Piece, templates: Sequence[Template], floors: np.ndarray, gap: int
) -> np.ndarray:
    """Return the matches that reach their kind's floor, ``gap`` or more apart."""
    scores = np.array([template.scores(piece.data) for template in templates])
    starts = find_peaks(np.abs(scores).max(0), height=floors.min(), distance=gap)[0]
    # Two kinds may be each other's reverse, and then neither is a decoy.
    kinds = np.maximum(scores[:, starts], -0.8 * scores[:, starts]).argmax(0)
    before, at, after = (scores[kinds, starts + k] for k in (-1, 0, 1))
    windows = sliding_window_view(piece.data, templates[0].wave.shape[1], axis=1)
    kept = np.abs(at) >= floors[kinds]
    for k, template in enumerate(templates):
        own = kept & (kinds == k)
        kept[own] = template.resembles(windows[:, starts[own]].swapaxes(0, 1))
    bend = np.sign(at) * np.maximum(np.abs(2 * at - before - after), 1e-9)
    between = np.clip((after - before) / (2 * bend), -0.5, 0.5)
    columns = [piece.first + starts + between, kinds, np.abs(at), at < 0]
    return np.rec.fromarrays(columns, dtype=MATCH)[kept].view(np.ndarray)


def beyond_chance(matches: np.ndarray, share: float) -> np.ndarray:
    """Keep each kind's matches down to the score at which decoys reach this share."""
    kept = [matches[:0]]
    for kind in np.unique(matches["kind"]):
        own = np.sort(matches[matches["kind"] == kind], order="score")[::-1]
        decoys, real = np.cumsum(own["decoy"]), np.cumsum(~own["decoy"])
        count = np.flatnonzero(decoys <= share * real).max(initial=-1) + 1
        kept.append(own[:count][~own["decoy"][:count]])
    return np.sort(np.concatenate(kept), order="sample")


def above_beat(weak: np.ndarray, clear: np.ndarray) -> float:
    """Return a score above the ``weak`` matches if they are a pulse, or else 0.

    A heartbeat can have the very shape of a spike, but it goes on steadily through the
    ``clear`` matches. Periodic discharges do not: their clear ones are on the beat.
    """
    if len(weak) <= _MIN_BEATS or not len(clear):
        return 0.0
    intervals = np.diff(weak["sample"])
    steady = np.abs(intervals / np.median(intervals) - 1) < _STEADY
    around = np.r_[False, steady, False][weak["sample"].searchsorted(clear["sample"])]
    if steady.sum() < max(_MIN_BEATS, len(steady) / 2) or around.mean() < _OFF_BEAT:
        return 0.0
    return float(np.median(weak["score"])) + _BEAT_MARGIN
