"""Causal filters, which cannot carry a spike back to before its onset.

The usual zero-phase filters run backwards too. A high-pass of that kind puts a
mirror image of a spike, with the spike's own topography, ahead of it, and a sharp
low-pass or notch rings there. The smoother could report either as an early onset.
"""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from .._utils.diagnostic import Diagnostic
from .._utils.messages import option
from .constants import READING
from .timeline import Timeline


@dataclass(frozen=True)
class Filters:
    """A chain of causal filters for one sampling rate. 0 Hz turns one off."""

    sfreq: float
    highpass: float
    lowpass: float
    notch: float
    sections: np.ndarray  # (n_sections, 6)
    delay: int  # samples by which the low-pass holds a spike back
    settling: int  # samples to filter before the output can be used

    def apply(self, data: np.ndarray) -> np.ndarray:
        """Filter (n_channels, n_times), as if its first sample had lasted for ever."""
        first = data[:, :1]
        filtered = signal.sosfilt(self.sections, data - first)
        return filtered if self.highpass else filtered + first

    def read(self, timeline: Timeline, samples: np.ndarray, first: int) -> np.ndarray:
        """Return these samples, having let the filters settle from ``first`` on."""
        margin = round(READING.read_past * self.sfreq)
        start = max(samples[0] - max(self.settling, margin), first)
        stop = min(samples[-1] + margin, timeline.raw.n_times)
        with np.errstate(invalid="ignore"):
            return self.apply(timeline.read(None, start, stop))[:, samples - start]

    def read_around(self, timeline: Timeline, time: float, half: float) -> np.ndarray:
        """Return ``half`` s each side of a time, with NaN past an end or a join."""
        reach = round(half * self.sfreq)
        samples = round(time * self.sfreq) + self.delay + np.arange(-reach, reach + 1)
        start, stop = (round(x * self.sfreq) for x in timeline.part_at(time))
        inside = (start <= samples) & (samples < stop)
        data = np.full((len(timeline.raw.ch_names), len(samples)), np.nan)
        if inside.any():
            data[:, inside] = self.read(timeline, samples[inside], start)
        return data

    def describe(self) -> str:
        """State the filters, for the log and the report."""
        parts = []
        if self.highpass:
            parts.append(f"high-pass {self.highpass:g} Hz (Butterworth, order 1)")
        if self.lowpass:
            parts.append(
                f"low-pass {self.lowpass:g} Hz (Butterworth, order 4, with "
                f"{1e3 * self.delay / self.sfreq:.0f} ms of its delay taken out)"
            )
        if self.notch:
            parts.append(f"notch {self.notch:g} Hz (Q = {READING.notch_quality:g})")
        if not parts:
            return "none"
        tail = ", which leaves a reversed tail after a spike" if self.highpass else ""
        return f"{', '.join(parts)}; run forwards in time only{tail}"


def onset_doubts(info: mne.Info) -> list[Diagnostic]:
    """Doubt the onsets of spikes that have been through too narrow a band."""
    passes = []
    if (info["highpass"] or 0) > READING.safe_band[0]:
        passes.append(f"a high-pass at {info['highpass']:g} Hz")
    if (info["lowpass"] or np.inf) < READING.safe_band[1]:
        passes.append(f"a low-pass at {info['lowpass']:g} Hz")
    message = (
        f"The data have been through {' and '.join(passes)}, which reshapes a spike. "
        "Its onset may seem 10 ms or more too early, above all if the filter was "
        "zero-phase, as in most exports. If you can, use the unfiltered recording."
    )
    return [Diagnostic("filtered_onset", message)] if passes else []


def design_filters(
    sfreq: float, highpass: float, lowpass: float | None, notch: float
) -> Filters:
    """Design the chain. ``lowpass=None`` is 70 Hz, if the sampling rate allows it."""
    lowest, highest = READING.lowest_cutoff, READING.highest_cutoff * sfreq
    if lowpass is None:
        lowpass = READING.lowpass if READING.lowpass < highest else 0.0
    for name, value in (("highpass", highpass), ("lowpass", lowpass), ("notch", notch)):
        if value and not lowest <= value <= highest:
            raise ValueError(
                f"{option(name)} must be from {lowest:g} to {highest:g} Hz at this "
                f"sampling rate ({sfreq:g} Hz), or 0 for none; got {value:g}."
            )
    if 0 < lowpass <= highpass:
        raise ValueError(
            f"{option('highpass')} ({highpass:g} Hz) must be below {option('lowpass')} "
            f"({lowpass:g} Hz)."
        )
    parts, delay = [np.array([[1.0, 0, 0, 1, 0, 0]])], 0
    if highpass:
        parts.append(signal.butter(1, highpass, "highpass", fs=sfreq, output="sos"))
    if lowpass:
        parts.append(signal.butter(4, lowpass, fs=sfreq, output="sos"))
        delays = [signal.group_delay((x[:3], x[3:]), [0.0])[1][0] for x in parts[-1]]
        delay = int(sum(delays))  # rounding up would bring the onset forward
    if notch:
        parts.append(np.r_[signal.iirnotch(notch, READING.notch_quality, fs=sfreq)])
    sections = np.vstack(parts)
    slowest = max(np.abs(np.roots(section[3:])).max() for section in sections)
    settling = int(-READING.settling / np.log(slowest)) + 1 if slowest else 0
    return Filters(sfreq, highpass, lowpass, notch, sections, delay, settling)
