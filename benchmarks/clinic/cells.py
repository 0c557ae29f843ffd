"""The bench's cells, and the recording that each gives a method.

Strength is the main source's peak at its largest electrode, over the RMS of the
background. The covariance is of the other half of the person's recording.
"""

from typing import NamedTuple

import mne
import numpy as np

from ..background.pieces import own_covariance
from ..realistic.simulate import rng_for
from . import signals
from .scenes import N_PATH, SFREQ, make_info, scene

TIMES = np.arange(-150, 21) / SFREQ
TMIN = -0.1
FIRST_REPORTED = 1000  # seeds below it take the people for tuning
N_MARKED = 20  # spikes in a whole recording


class Cell(NamedTuple):
    case: str  # none, one, spread, moving or together
    strength: float = 6
    n_trials: int = 30
    head: str = "cap"
    n_electrodes: int = 19
    lead: float = 0.024  # s
    one_waveform: bool = True
    covariance: str = "full"  # or short, ad hoc, or epochs: from the epochs themselves


_AVERAGE, _SPREAD, _NONE = Cell("one", 3, 20), Cell("spread"), Cell("none", 0, 1)
CELLS = {
    "single 3": Cell("one", 3, 1),
    "single 6": Cell("one", 6, 1),
    "average": _AVERAGE,
    "average, skull": _AVERAGE._replace(head="skull"),
    "average, anatomy": _AVERAGE._replace(head="anatomy"),
    "average, 25": _AVERAGE._replace(n_electrodes=25),
    "average, 64": _AVERAGE._replace(n_electrodes=64),
    "spread": _SPREAD,
    "spread, skull": _SPREAD._replace(head="skull"),
    "spread, anatomy": _SPREAD._replace(head="anatomy"),
    "spread, 25": _SPREAD._replace(n_electrodes=25),
    "spread, 64": _SPREAD._replace(n_electrodes=64),
    "spread, two waveforms": _SPREAD._replace(one_waveform=False),
    "spread, 10 ms": _SPREAD._replace(lead=0.01),
    "spread, 40 ms": _SPREAD._replace(lead=0.04),
    "moving": Cell("moving"),
    "together": Cell("together"),
    "none": _NONE,
    "none, short": _NONE._replace(covariance="short"),
    "none, ad hoc": _NONE._replace(covariance="ad hoc"),
    "none, 2 epochs": _NONE._replace(n_trials=2, covariance="epochs"),
    "none, 5 epochs": _NONE._replace(n_trials=5, covariance="epochs"),
    "none, average": _NONE._replace(n_trials=20),
}


class Truth(NamedTuple):
    """Where a true source is at its peak, or a moving one at that time."""

    time: float
    position: np.ndarray


class Trial(NamedTuple):
    data: mne.Evoked | mne.BaseEpochs
    cov: mne.Covariance | None
    truth: list[Truth]  # the main source is the last


def person_and_half(seed):
    people = signals.REPORTED if seed >= FIRST_REPORTED else signals.TUNING
    return people[seed % len(people)], seed // len(people) % 2


def make_trial(cell, seed):
    (person, half), n = person_and_half(seed), cell.n_electrodes
    noise = np.hsplit(signals.background(person, n), 2)[half]
    pieces = np.arange(noise.shape[1] // len(TIMES))
    starts = rng_for("pieces", seed).permutation(pieces)[: cell.n_trials] * len(TIMES)
    signal, truth = _signal(cell, seed, TIMES)
    trials = [
        noise[:, k : k + len(TIMES)] + noise.std() * signal for k in sorted(starts)
    ]
    epochs = mne.EpochsArray(np.array(trials), make_info(n), tmin=TIMES[0])
    match cell.covariance:
        case "epochs":
            return Trial(epochs, None, truth)
        case "full":
            cov = signals.covariance(person, n, 1 - half)
        case "short":
            cov = own_covariance(epochs.average(), TMIN)
        case _:
            cov = mne.make_ad_hoc_cov(epochs.info)
    return Trial(epochs.average(), cov, truth)


def make_recording(cell, seed):
    """Return a person's whole recording with 20 marked spikes, and the truth."""
    data = signals.background(person_and_half(seed)[0], cell.n_electrodes)
    offsets = np.arange(-50, 76)
    signal, truth = _signal(cell, seed, offsets / SFREQ)
    marks = (
        5 + 8.5 * np.arange(N_MARKED) + rng_for("marks", seed).uniform(0, 5, N_MARKED)
    )
    samples = np.rint(marks * SFREQ).astype(int)
    spikes = np.zeros_like(data)
    spikes[:, samples[:, None] + offsets] = data.std() * signal[:, None]
    raw = mne.io.RawArray(data + spikes, make_info(cell.n_electrodes))
    return raw.set_annotations(mne.Annotations(samples / SFREQ, 0, "spike")), truth


def _signal(cell, seed, times):
    """Return the sources' signal in units of the background, and their truth."""
    if cell.case == "none":
        return np.zeros((cell.n_electrodes, len(times))), []
    positions, fields = scene(cell.head, seed)
    fields = fields[:, : cell.n_electrodes]
    fields = fields - fields.mean(1, keepdims=True)
    fields = cell.strength * fields / np.abs(fields).max(1, keepdims=True)
    patient, other = rng_for("patients", seed).permutation(signals.PATIENTS)[:2]
    course, main = signals.waveform(patient, times), N_PATH - 1
    signal, truth = np.outer(fields[main], course), [Truth(0.0, positions[main])]
    if cell.case == "spread":
        lead = signals.waveform(
            patient if cell.one_waveform else other, times + cell.lead
        )
        signal += 0.5 * np.outer(fields[0], lead)
        truth.insert(0, Truth(-cell.lead, positions[0]))
    elif cell.case == "together":
        signal += 0.8 * np.outer(fields[-1], course)
        truth.insert(0, Truth(0.0, positions[-1]))
    elif cell.case == "moving":
        knots = np.linspace(-cell.lead, 0, N_PATH)
        signal = (
            np.array([np.interp(times, knots, x) for x in fields[:N_PATH].T]) * course
        )
        truth.insert(0, Truth(-cell.lead / 2, positions[main // 2]))
    return signal, truth
