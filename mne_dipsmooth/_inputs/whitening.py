"""The operator that projects the data and makes their noise white.

MEG and EEG are whitened apart, each at its own rank. Taking out the EEG noise that the
MEG predicts would leave directions so quiet that the errors of the two heads fill them.
"""

from collections.abc import Mapping
from numbers import Integral

import mne
import numpy as np
from mne.utils import logger

from .._model.constants import DEFAULTS, Constants
from .._model.covariance import shrunk
from .._utils.diagnostic import Diagnostic
from .._utils.messages import advice, name_some
from .._utils.mne_objects import sensor_types
from .channels import covariance_of, projection_vectors, span
from .constants import INPUTS
from .units import check_noise_units

Rank = Mapping[str, int] | None

_ROUNDING = 3e-8  # of the largest eigenvalue, in single precision


def make_whitener(
    info: mne.Info, cov: mne.Covariance, rank: Rank, constants: Constants = DEFAULTS
) -> tuple[np.ndarray, np.ndarray, list[Diagnostic]]:
    """Return the whitener (rank, n) and the projector (n, n) of these channels."""
    types = sensor_types(info)
    noise = _noise_matrix(cov, info.ch_names)
    check_noise_units(np.sqrt(np.diag(noise)), types)
    wanted = _parse_rank(rank, types)
    vectors = projection_vectors(info["projs"], info.ch_names)
    projector = np.eye(len(types))
    shrinkage = 0.0
    if cov.get("method") and cov.data.ndim == 2:  # else nfree may be made up
        # MNE's shrinkage takes the samples as independent, but a short stretch of
        # slow background holds only a few patterns.
        duration = cov["nfree"] / info["sfreq"]
        shrinkage = max(1 - duration / constants.trusted_duration, 0)
    blocks = []
    for name, picks in _modalities(types).items():
        within = np.ix_(picks, picks)
        removed = span(vectors[:, picks])
        projector[within] -= removed @ removed.T
        values, rows = _decompose(noise[within], types[picks], removed)
        limit = _sss_rank(info) if name == "meg" and cov.data.ndim == 2 else None
        n_rows = _choose_rank(name, values, wanted.get(name), limit)
        block = np.zeros((n_rows, len(types)))
        kept = shrunk(values[:n_rows], shrinkage)
        block[:, picks] = rows[:n_rows] / np.sqrt(kept[:, None])
        blocks.append(block)
        logger.info(f"Using {len(picks)} {name.upper()} channels, of rank {n_rows}")
    n_rows = sum(len(block) for block in blocks)
    if n_rows == 0:
        raise ValueError(
            "Nothing is left of the data after the projectors and the EEG "
            f"reference: {len(types)} channel(s) are too few."
        )
    return np.vstack(blocks), projector, _diagnose(info, cov, n_rows, shrinkage)


def _modalities(types: np.ndarray) -> dict[str, np.ndarray]:
    masks = {"meg": types != "eeg", "eeg": types == "eeg"}
    return {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.any()}


def _noise_matrix(cov: mne.Covariance, names: list[str]) -> np.ndarray:
    """Return the full covariance of the named channels, in their order."""
    noise = covariance_of(cov, names)
    broken = ~(np.diag(noise) >= 0) | np.isinf(np.diag(noise))
    if not broken.any():
        broken = ~np.isfinite(noise).all(axis=1)
    if broken.any():
        raise ValueError(
            "The covariance holds NaN, infinity or a negative variance for "
            f"{name_some(np.array(names)[broken])}. Mark these channels as bad, or "
            "compute the covariance from clean data."
        )
    return noise


def _parse_rank(rank: Rank, types: np.ndarray) -> dict[str, int]:
    """Return the ranks that the user has set, under "meg" and "eeg"."""
    if rank is None:
        return {}
    if not isinstance(rank, Mapping):
        raise TypeError(
            "rank must be None or a dict such as dict(meg=70, eeg=58), got "
            f"{rank!r}. None already allows for projectors, SSS and ICA."
        )
    for key, value in rank.items():
        if key not in ("meg", "mag", "grad", "eeg"):
            raise ValueError(f"The keys of rank must be 'meg' or 'eeg', got {key!r}.")
        if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
            raise ValueError(f"rank[{key!r}] must be a positive int, got {value!r}.")
    wanted = {key: int(rank[key]) for key in ("meg", "eeg") if key in rank}
    meg_types = sorted({"mag", "grad"}.intersection(types))
    given = [kind for kind in meg_types if kind in rank]
    if given and "meg" not in wanted:
        if given != meg_types:
            raise ValueError(
                "Magnetometers and gradiometers are whitened together: give "
                f"rank['meg'], not rank[{given[0]!r}] alone."
            )
        wanted["meg"] = sum(int(rank[kind]) for kind in given)
    return wanted


def _decompose(
    noise: np.ndarray, types: np.ndarray, removed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return decreasing noise variances and their filters, blind to ``removed``."""
    scale = np.empty(len(types))
    for kind in np.unique(types):
        scale[types == kind] = np.median(np.diag(noise)[types == kind]) ** -0.5
    scaled = noise * scale * scale[:, None]
    removed = np.linalg.qr(removed * scale[:, None])[0]
    scaled -= removed @ (removed.T @ scaled)
    scaled -= (scaled @ removed) @ removed.T
    values, directions = np.linalg.eigh(scaled)
    n_free = len(types) - removed.shape[1]
    if n_free and values[0] < -1e-3 * abs(values[-1]):
        raise ValueError(
            "The covariance has negative eigenvalues, so it describes no noise. "
            "Compute it with mne.compute_covariance()."
        )
    rows = directions.T[::-1][:n_free]
    rows = rows - (rows @ removed) @ removed.T
    return values[::-1][:n_free], rows * scale


def _has_sss(info: mne.Info) -> bool:
    return any(
        "in_order" in record.get("max_info", {}).get("sss_info", {})
        for record in info.get("proc_history", [])
    )


def _sss_rank(info: mne.Info) -> int | None:
    """Return the rank that Maxwell filtering and the projectors have left."""
    if not _has_sss(info):
        return None
    with mne.use_log_level("error"):
        ranks = mne.compute_rank(mne.make_ad_hoc_cov(info), "info", info=info)
    return sum(value for key, value in ranks.items() if key != "eeg")


def _choose_rank(
    name: str, values: np.ndarray, wanted: int | None, limit: int | None
) -> int:
    largest = values.max(initial=0.0)
    found = int(np.sum(values > INPUTS.rank_tolerance * largest))
    if wanted is None:
        return found if limit is None else min(found, limit)
    if wanted > np.sum(values > _ROUNDING * largest):
        raise ValueError(
            f"rank asks for {wanted} {name.upper()} directions, but the projected "
            f"covariance has rank {found}: the rest is rounding error, which "
            f"whitening would blow up. Pass rank=None, or at most {found}."
        )
    return wanted


def _diagnose(
    info: mne.Info, cov: mne.Covariance, rank: int, shrinkage: float
) -> list[Diagnostic]:
    diagnostics, is_full = [], cov.data.ndim == 2
    is_plain = is_full and cov.get("method") in ("empirical", None)
    if shrinkage > INPUTS.rough:
        message = (
            f"The noise estimate rests on {cov['nfree'] + 1} samples, "
            "too short a stretch to show all the background's patterns. It was shrunk "
            "further, and weak sources may be missed. Use several seconds of data."
        )
        diagnostics.append(Diagnostic("few_covariance_samples", message))
    elif is_plain and 0 < cov["nfree"] < INPUTS.samples_per_direction * rank:
        message = (
            f"The noise estimate rests on {cov['nfree'] + 1} samples, few for "
            f"{len(info.ch_names)} channels. Unless it is regularised, it makes "
            "the noise look smaller than it is. Use more data."
            + advice("or compute it with method='shrunk'.")
        )
        diagnostics.append(Diagnostic("few_covariance_samples", message))
    if not is_full and _has_sss(info) and (sensor_types(info) != "eeg").any():
        message = (
            "The data are Maxwell-filtered, but the noise estimate is diagonal and "
            "cannot describe their noise. It should be a full one, from data "
            "filtered in the same way."
        )
        diagnostics.append(Diagnostic("diagonal_covariance_with_sss", message))
    return diagnostics
