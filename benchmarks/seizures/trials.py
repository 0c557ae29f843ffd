"""The bench's cells, and the recording that each gives a method.

A rhythm starts at 3 to 20 Hz, glides by a factor of 0.6 to 1.2, and wavers in
frequency and size. It has two harmonics, or in a quarter of the runs is a train of
spikes. It grows over 2 to 10 s. Its peak at the largest electrode is 2 to 5 times the
background's RMS, and less over 8 Hz. In every other run it spreads 2 to 6 s later, to
a patch 40 to 70 mm away that is 0.7 to 1.5 times as large and lags by 10 to 40 ms.
All runs have blinks, and half have muscle over the onset. Marks are up to 4 s off.
"""

from typing import NamedTuple

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..clinic import signals
from ..clinic.cells import person_and_half
from ..clinic.scenes import CAPS, N_PATH, SFREQ, forward, make_info, scene
from ..realistic.simulate import rng_for
from . import artefacts

TIMES = np.arange(-65 * SFREQ, 25 * SFREQ) / SFREQ  # s, from the rhythm's birth
HEADS = ("skull", "anatomy")
UNFOCAL = ("plain", "muscle", "chewing", "blinking", "loose electrode")
UNFOCAL += ("alpha", "generalised")


class Truth(NamedTuple):
    """The first source, and where it spreads."""

    onset: float  # s from the mark
    position: np.ndarray
    band: tuple[float, float]  # Hz, of the fundamental in the first 10 s
    spread: np.ndarray | None


def make_trial(cell, seed):
    """Return a recording with one marked seizure, and the truth or None."""
    rng = rng_for("seizure", seed)
    noise = signals.background(person_and_half(seed)[0], 19)
    start = rng.integers(noise.shape[1] - len(TIMES))
    mark = rng.uniform(-4, 4)
    if cell in HEADS:
        added, truth = _seizure(cell, seed, mark, rng)
        added += artefacts.blinks(TIMES, rng.uniform(-65, 25, 15), rng)
        if seed // 2 % 2:
            added += artefacts.muscle(rng.uniform(1, 4) * _burst(rng), rng)
    else:
        added, truth = _artefact(cell, rng), None
    data = noise[:, start : start + len(TIMES)] + noise.std() * added
    if cell == "alpha":  # the person's own, as if the eyes were open until the mark
        alpha = mne.filter.filter_data(data, SFREQ, 7.5, 13)
        data -= 0.75 * alpha * np.clip(mark + 1 - TIMES, 0, 1)
    raw = mne.io.RawArray(data, make_info(19))
    return raw.set_annotations(mne.Annotations(mark - TIMES[0], 0, "seizure")), truth


def _seizure(head, seed, mark, rng):
    positions, fields = scene(head, seed)
    fields = fields[:, :19] - fields[:, :19].mean(1, keepdims=True)
    fields /= np.abs(fields).max(1, keepdims=True)
    first = np.exp(rng.uniform(np.log(3), np.log(20)))
    frequency = first * rng.uniform(0.6, 1.2) ** np.clip(TIMES / 20, 0, None)
    frequency *= 1 + 0.05 * _waver(0.3, rng)
    phase = 2 * np.pi * np.cumsum(frequency) / SFREQ
    orders = np.arange(1, 45 // first + 1)
    if rng.random() < 0.25:
        shape = np.exp(-0.5 * (orders * first / 15) ** 2).astype(complex)
    else:
        shape = (orders < 4) * rng.uniform(0.2, 0.6) ** orders
        shape = shape * np.exp(2j * np.pi * rng.random(len(orders)))
    wave = (shape @ np.exp(1j * np.outer(orders, phase))).real
    wave *= rng.uniform(2, 5) * min(np.sqrt(8 / first), 1) / np.abs(wave).max()
    envelope, main, spread = _envelope(0, rng), N_PATH - 1, None
    added = np.outer(fields[main], envelope * wave)
    if seed % 2:
        later = rng.uniform(0.7, 1.5) * _envelope(rng.uniform(2, 6), rng)
        lagged = np.interp(TIMES - rng.uniform(0.01, 0.04), TIMES, wave)
        added, spread = added + np.outer(fields[0], later * lagged), positions[0]
    seen = envelope[TIMES < mark + 20]
    onset = TIMES[np.argmax(envelope > 0.2 * seen.max())] - mark
    early = frequency[(TIMES > 0) & (TIMES < 10)]
    return added, Truth(onset, positions[main], (early.min(), early.max()), spread)


def _artefact(cell, rng):
    on = _burst(rng)
    match cell:
        case "muscle":
            return artefacts.muscle(rng.uniform(2, 8) * on, rng)
        case "chewing":
            return artefacts.chewing(TIMES, on, rng)
        case "blinking":
            when = np.cumsum(rng.uniform(0.3, 0.5, 30))
            return artefacts.blinks(TIMES, when, rng)
        case "generalised":
            return _generalised(rng)
        case "loose electrode":
            return artefacts.loose_electrode(TIMES, on, rng)
    return 0


def _generalised(rng):
    """Return a rhythm of both frontal lobes or of all the convexity, with a lag."""
    fwd, front = forward(19), rng.uniform(-0.08, 0.02)
    rows = [fwd["sol"]["row_names"].index(x) for x in CAPS[19]]
    places = fwd["source_rr"] - fwd["source_rr"].mean(0)
    radii = np.linalg.norm(places, axis=1)
    used = (radii > 0.05) & (places[:, 1] > front) & (places[:, 2] > -0.01)
    gain = fwd["sol"]["data"][rows].reshape(19, -1, 3)[:, used]
    x, y, _ = places[used].T
    sizes = (1 + rng.uniform(-0.2, 0.2) * np.sign(x)) / radii[used]
    frequency = np.exp(rng.uniform(np.log(2.5), np.log(16)))
    lags = np.exp(2j * np.pi * frequency * rng.uniform(0, 0.15) * y)
    field = np.vecdot(gain, places[used]) @ (sizes * lags)
    field = (field - field.mean()) / np.abs(field - field.mean()).max()
    wave = _envelope(0, rng) * np.exp(2j * np.pi * frequency * TIMES)
    return rng.uniform(3, 10) * np.outer(field, wave).real


def _envelope(start, rng):
    rise = np.clip((TIMES - start) / rng.uniform(2, 10), 0, 1)
    return rise ** rng.uniform(1, 2) * (1 + 0.1 * _waver(0.5, rng))


def _burst(rng):
    start = rng.uniform(-2, 3)
    on = (TIMES > start) & (TIMES < start + rng.uniform(6, 15))
    return gaussian_filter1d(on * (1 + 0.3 * _waver(0.2, rng)), 0.1 * SFREQ)


def _waver(seconds, rng):
    noise = gaussian_filter1d(rng.standard_normal(len(TIMES)), seconds * SFREQ)
    return noise / noise.std()
