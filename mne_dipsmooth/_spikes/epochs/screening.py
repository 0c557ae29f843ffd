"""Screen the channels on the background before the spikes."""

import mne

from ..._screening.screen import KeepChannels, Screen, screen_channels
from ..._utils.diagnostic import Diagnostic
from .trials import Trials


def screen_trials(
    trials: Trials, fwd: mne.Forward, cov: mne.Covariance | None, keep: KeepChannels
) -> list[Diagnostic]:
    """Mark faulty channels as bad in ``trials.info``, and name them."""
    part = trials.spans.background
    indices = [] if part is None else trials.usable.tolist()
    stretches = (trials.read(index)[:, part] for index in indices)
    trials.info, diagnostics = screen_channels(
        trials.info, Screen(fwd, cov), stretches, len(indices), keep
    )
    return diagnostics
