"""Constant offsets, which must never be taken for sources."""

import numpy as np

from ..._model.evidence import project
from ..._utils.diagnostic import Diagnostic
from ..._utils.messages import advice
from ..constants import INPUTS
from ..head import Head

_FIX = "Subtract the mean of a quiet interval, or high-pass the recording."
_IN_PYTHON = "use evoked.apply_baseline(), or pass baseline=(start, stop)."


def report_removed_offset(
    offset: np.ndarray, window: np.ndarray, baseline: np.ndarray
) -> list[Diagnostic]:
    """Say so if the baseline mean dwarfed what is left; all are whitened."""
    left = max(_mean_power(window), _mean_power(baseline), len(offset))
    if offset @ offset <= INPUTS.dominance * left:
        return []
    message = (
        f"The data were not baseline-corrected, and had offsets "
        f"{np.sqrt(offset @ offset / left):.0f} times the size of the rest. The mean "
        "of the baseline was removed, but a drift would remain. A high-pass removes "
        "both." + advice(_IN_PYTHON)
    )
    return [Diagnostic("offset", message)]


def check_uncorrected_offset(
    head: Head, whitener: np.ndarray, data: np.ndarray, sfreq: float
) -> list[Diagnostic]:
    """Refuse a large constant part of ``data``, unless steady sources explain it."""
    is_brief = data.shape[1] < INPUTS.brief * sfreq
    dominance = INPUTS.brief_dominance if is_brief else INPUTS.dominance
    mean = data.mean(axis=1)
    offset = whitener @ mean
    left = max(_mean_power((data.T - mean) @ whitener.T), len(offset))
    if offset @ offset <= dominance * left:
        return []
    if _dipolar_share(head, offset) < INPUTS.dipolar:
        raise ValueError(
            f"The data have constant offsets {np.sqrt(offset @ offset / left):.0f} "
            "times the size of the rest, which a few dipoles cannot explain, and no "
            f"baseline to remove them with. {_FIX}"
            + advice(_IN_PYTHON, "--baseline START STOP names such an interval.")
        )
    if is_brief:
        return []
    message = (
        "The data are not baseline-corrected and hardly change. If their constant "
        f"part is an offset and not a steady source, the dipoles are wrong. {_FIX}"
        + advice(_IN_PYTHON)
    )
    return [Diagnostic("offset", message)]


def _mean_power(samples: np.ndarray) -> float:
    return float(np.vecdot(samples, samples).mean())


def _dipolar_share(head: Head, field: np.ndarray) -> float:
    """Return the share of a whitened field that a few dipoles, picked in turn, fit."""
    gain = head.gain[:: max(1, len(head.gain) // INPUTS.search_points)].astype(float)
    target = residual = field @ head.basis
    chosen = np.empty((0, len(target)))
    # With many dipoles for few channels, any field would be fitted.
    for _ in range(np.clip(len(field) // 12, 1, 8)):
        best = project(100 * gain, residual, np.zeros(3))[0].argmin()  # any moment
        chosen = np.vstack([chosen, gain[best]])
        residual = target - np.linalg.lstsq(chosen.T, target, 1e-3)[0] @ chosen
    return float((target @ target - residual @ residual) / (field @ field))
