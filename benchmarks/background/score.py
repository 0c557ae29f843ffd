"""Run the defaults on a piece or a block, and say what came out."""

import warnings

import numpy as np

import mne_dipsmooth

from .pieces import SPACING, TMIN, forward, make_piece

NEAR = 0.04  # m; a source further from a spike is something else


def score_piece(piece, run=None, spacing=SPACING):
    """Return the outcomes of one `Piece`, by name. ``run`` stands in for `smooth`."""
    evoked, cov, truth = make_piece(piece)
    result = (run or smooth)(
        evoked, forward(piece.person, spacing), cov, TMIN, piece.index
    )
    codes = {diagnostic.code for diagnostic in result.diagnostics}
    outcomes = {"source": bool(result.sources), "codes": codes}
    if truth is not None:
        gaps = {k: np.linalg.norm(x - truth) for k, x in active_at(result, 0).items()}
        outcomes["found"] = min(gaps.values(), default=np.inf) < NEAR
        if gaps:  # far ones too, or the regions would look better than they are
            source = min(gaps, key=gaps.get)
            region = result.credible_region(source, 0.0)
            outside = np.linalg.norm(region.positions - truth, axis=1).min()
            outcomes["error"], outcomes["covered"] = (
                1e3 * gaps[source],
                outside < spacing,
            )
            outcomes["alone"] = len(result.sources) == 1
            outcomes["volume"] = 1e6 * region.volume
    return outcomes


def smooth(evoked, fwd, cov, tmin, seed=0):
    """Run ``smooth_dipoles``, whose warnings are in the diagnostics too."""
    with warnings.catch_warnings(action="ignore"):
        return mne_dipsmooth.smooth_dipoles(evoked, fwd, cov, tmin=tmin, rng=seed)


def smooth_block(epochs, fwd, seed=0):
    """Return the result of the largest group."""
    with warnings.catch_warnings(action="ignore"):
        return mne_dipsmooth.smooth_spikes(epochs, fwd, rng=seed)[0].result


def is_left_at_mark(result):
    """Tell whether a source over 10 mm left of the midline is active at 0 s."""
    return any(position[0] < -0.01 for position in active_at(result, 0).values())


def active_at(result, time):
    """Return the positions of the sources that are active at ``time``, by number."""
    sample = result.times[np.abs(result.times - time).argmin()]
    return {
        k: dipole.pos[i]
        for k, dipole in enumerate(result.dipoles)
        for i in np.flatnonzero(np.abs(dipole.times - sample) < 1e-6)
    }
