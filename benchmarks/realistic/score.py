"""Score one estimate against the truth.

Early error
    At -28 ms, from the strongest estimated dipole to the nearest true source (in
    "spread", the first only).
Peak error
    At 0 ms, from each main source (in "spread", the later one) to the nearest
    estimate. In both, a miss or anything over 50 mm counts as 50 mm.
Covered
    A 95% region comes within one grid step of the source. "map" is the region of
    the whole map; an empty one covers nothing. "own" is that of the estimated
    source matched to the true one; where none is within 50 mm, it is a miss.
Diagnosed
    The run has a diagnostic about its own data or fit. One that every run on its
    kind of head gets, right or wrong, tells nothing and does not count.
"""

from collections import defaultdict

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .cases import EARLY, PEAK

CAP = 0.05
SURE = 0.9
BLANKET_DIAGNOSTICS = {"template_head"}


def score(case, truth, estimate):
    """Return lists of outcomes by name, in mm, cm³ and ms; one per run or source."""
    out = defaultdict(list)
    out["diagnostics"] = list(estimate.diagnostics)
    out["diagnosed"] = [bool(set(estimate.diagnostics) - BLANKET_DIAGNOSTICS)]
    if not truth:
        out["false alarm"] = [estimate.n_sources > 0]
        return out
    for name, time in (("early", EARLY), ("peak", PEAK)):
        true = np.array([s.position(time) for s in _scored(case, truth, time)])
        _score_error(out, name, true, estimate.positions[time])
        if estimate.regions:
            _score_region(out, f"{name} map", true, estimate.regions[time])
        if estimate.sources is not None:
            _score_own_regions(out, f"{name} own", true, estimate.sources, time)
    if case != "spread":
        out["count right"] = [estimate.count == len(_scored(case, truth, PEAK))]
    if estimate.sources is not None:
        _score_timing(out, truth, estimate)
        _score_splitting(out, truth, estimate)
    return out


def _scored(case, truth, time):
    if case == "spread":
        return truth[:1] if time == EARLY else truth[1:]
    return truth[:1] if case == "followed" else truth


def _score_error(out, name, true, found):
    found = found[:1] if name == "early" else found
    distances = cdist(true, found).min(axis=1, initial=CAP)
    errors = distances.min(keepdims=True) if name == "early" else distances
    out[f"{name} error"] = [1e3 * errors.mean()]
    out[f"{name} miss"] = list(errors >= CAP)


def _score_region(out, name, true, region):
    distances = cdist(true, region.positions).min(axis=1, initial=np.inf)
    out[f"{name} covered"] += list(distances <= region.step)
    out[f"{name} volume"].append(1e6 * region.volume)


def _score_own_regions(out, name, true, sources, time):
    matches = _match(true, [source.positions[time] for source in sources])
    for i, position in enumerate(true):
        region = sources[matches[i]].regions[time] if i in matches else None
        missed = region is None or len(region.positions) == 0
        out[f"{name} miss"].append(missed)
        if not missed:
            _score_region(out, name, [position], region)


def _score_timing(out, truth, estimate):
    true = [source.position(source.peak_time) for source in truth]
    matches = _match(true, [source.peak_position for source in estimate.sources])
    out["onset miss"] = [i not in matches for i in range(len(truth))]
    for i, j in matches.items():
        low, high = estimate.sources[j].onset_interval
        out["onset held"].append(low <= truth[i].onset <= high)
        out["onset width"].append(1e3 * (high - low) if np.isfinite(low) else np.inf)
    if len(truth) == 2:
        paired = len(matches) == 2
        right = paired and estimate.order[matches[0], matches[1]] > SURE
        wrong = paired and estimate.order[matches[1], matches[0]] > SURE
        out["right order"], out["wrong order"] = [right], [wrong]
        out["either order"] = [right or wrong]


def _score_splitting(out, truth, estimate):
    """Ask whether one source stays one, and whether two are told apart."""
    out["stays one"] = [estimate.count == 1 and estimate.n_sources <= len(truth)]
    out["resolved"] = [estimate.count == 2 or all(out["peak map covered"])]


def _match(true, found):
    """Pair true with found positions, one to one, by index."""
    distances = cdist(true, np.reshape(found, (-1, 3)))
    pairs = zip(*linear_sum_assignment(np.minimum(distances, CAP)), strict=True)
    return {i: j for i, j in pairs if distances[i, j] < CAP}
