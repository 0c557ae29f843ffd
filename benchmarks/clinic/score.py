"""The outcomes of one run, by name.

True and estimated sources are paired one to one, by their distances. A true source is
found if its partner is within 25 mm, and active within 20 ms of its peak. A region
covers it if one of its points is within 7 mm, the grid's spacing. Partners count for
the coverage however far off they are.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

FOUND, COVERED = 0.025, 0.007  # m
_ACTIVE, _UNPAIRED = 0.021, 1.0  # s, m


def score_positions(positions, truth):
    """Score sources that stand still and have no regions."""
    gaps = np.array(
        [[np.linalg.norm(x - y.position) for x in positions] for y in truth]
    )
    return _outcomes(gaps, _pair(gaps), len(positions))


def score_result(result, truth, moves=False):
    """Score one of our results. With ``moves``, one source may be both partners."""
    if not truth:
        return {"a source": bool(result.sources)}
    gaps = np.array([[_gap(x, true) for x in result.dipoles] for true in truth])
    pairs = _pair(gaps)
    if moves:
        pairs = {k: x for k in range(len(truth)) for x in _pair(gaps[[k]]).values()}
    outcomes = _outcomes(gaps, pairs, len(result.sources))
    main = len(truth) - 1
    for k, source in pairs.items():
        times = result.dipoles[source].times
        time = times[np.abs(times - truth[k].time).argmin()]
        region, name = (
            result.credible_region(source, time),
            "" if k == main else "first ",
        )
        outside = np.linalg.norm(region.positions - truth[k].position, axis=1).min()
        outcomes[f"{name}covered"] = outside <= COVERED
        outcomes[f"{name}volume"] = 1e6 * region.volume
    if main and truth[0].time < 0 and not moves:
        onsets = [(x.onset, x.peak_time) for x in result.sources]
        earliest = onsets.index(min(onsets)) if onsets else None
        outcomes["earliest"] = outcomes["first found"] and pairs[0] == earliest
        outcomes["wrong order"] = (
            len(pairs) == 2 and result.order_probability(pairs[1], pairs[0]) > 0.9
        )
    return outcomes


def _gap(dipole, true):
    lags = np.abs(dipole.times - true.time)
    if lags.min() > _ACTIVE:
        return _UNPAIRED
    return np.linalg.norm(dipole.pos[lags.argmin()] - true.position)


def _pair(gaps):
    rows, columns = linear_sum_assignment(np.sqrt(gaps))
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return {row: column for row, column in pairs if gaps[row, column] < _UNPAIRED}


def _outcomes(gaps, pairs, count):
    errors = [gaps[k, pairs[k]] if k in pairs else np.inf for k in range(len(gaps))]
    outcomes = {"found": errors[-1] < FOUND, "error": 1e3 * errors[-1], "count": count}
    if len(errors) == 2:
        outcomes["first found"] = errors[0] < FOUND
        outcomes["both"] = max(errors) < FOUND
    return outcomes
