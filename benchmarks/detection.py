"""Detection with no marks, in real EEG: ``python -m benchmarks.detection``.

Twenty spikes with a patient's waveform are added to three minutes of a healthy person's
EEG, as in ``benchmarks.clinic``: a patch in a head that the detector is not told, whose
strength is its peak at the largest electrode over the background's RMS. A run succeeds
if one kind holds 80% of them within 40 ms, at a precision of 0.8. The constants were
set on ``--tune``, which takes people 00 to 08 and other seeds.
"""

from argparse import ArgumentParser

import mne
import numpy as np
import pandas as pd
from scipy.signal import butter, find_peaks, sosfilt

from mne_dipsmooth import detect_spikes
from mne_dipsmooth.datasets._noise import colored_noise

from .clinic import signals
from .clinic.cells import FIRST_REPORTED, Cell, make_recording, person_and_half
from .clinic.scenes import CAPS, N_PATH, SFREQ, make_info, scene
from .heads import data_folder, load_head
from .realistic.simulate import rng_for
from .search import periodic, shares

SLEEP_SPIKES = np.array([2.8, 508.39, 533.78])  # s, model-labelled
ARTEFACTS = ("blinks", "heart", "muscle", "pops", "alpha", "spindles")


def kinds_of(raw):
    """Return the times of each kind of candidate."""
    found = detect_spikes(raw)
    times = np.array([x["time"] for x in found.extras])
    return [times[found.description == x] for x in sorted(set(found.description))]


def best_shares(kinds, times):
    """Return the recall and the precision of the kind that is most like ``times``."""
    return max((shares(x, times) for x in kinds), key=min, default=(0.0, 0.0))


def healthy(person):
    """Return a person's recording as it is published, with its ECG."""
    name = f"rest-{person:02}.edf" if person != "visual" else "visual-32-raw.fif"
    return mne.io.read_raw(data_folder() / "background" / name)


def with_spikes(seed, strength=6, head="cap"):
    """Return a healthy person's unmarked EEG with twenty spikes, and their times."""
    raw = make_recording(Cell("one", strength, head=head), seed)[0]
    times = raw.annotations.onset.copy()
    return raw.set_annotations(None), times


def with_artefact(seed, artefact, strength=8):
    """Return a healthy person's EEG, with no ECG, and an artefact of this strength.

    Blinks have the field of a real person's, and heartbeats are the person's own, made
    larger. Alpha is arch-shaped, so that it is not alike upside down.
    """
    person, rng = person_and_half(seed)[0], rng_for("artefacts", artefact, seed)
    data = signals.background(person, 19)
    clock = np.arange(data.shape[1]) / SFREQ
    lags = clock - (4 + 4.3 * np.arange(40) + rng.uniform(0, 2, 40))[:, None]
    field = scene("cap", seed).fields[N_PATH - 1, :19]
    if artefact == "heart":
        added = _heartbeats(person, data)
    elif artefact == "blinks":
        widths = np.where(lags < 0, 0.04, 0.08)
        added = np.outer(_blink_field(), np.exp(-0.5 * (lags / widths) ** 2).sum(0))
    elif artefact == "muscle":
        band = butter(2, 20, "highpass", fs=SFREQ, output="sos")
        spread = np.isin(CAPS[19], ["T7", "F7", "P7"])[:, None]
        noise = sosfilt(
            band, rng.standard_normal(data.shape) + rng.standard_t(3, clock.shape)
        )
        added = spread * noise * (np.abs(lags) < rng.uniform(0.03, 0.5, (40, 1))).sum(0)
        added /= np.quantile(np.abs(added), 0.9999)
        return _raw(data + strength * data.std() * added)
    elif artefact == "pops":
        course = np.sum((lags > 0) * np.exp(-np.abs(lags) / 0.05), axis=0)
        added = np.outer(np.eye(19)[rng.integers(19)], course)
    else:
        hertz, widths = (10, (0.15, 0.6)) if artefact == "alpha" else (13, (0.12, 0.3))
        phases = 2 * np.pi * hertz * rng.uniform(0.95, 1.05, (40, 1)) * lags
        phases += rng.uniform(0, 2 * np.pi, (40, 1))
        waves = np.cos(phases) + 0.25 * (artefact == "alpha") * np.cos(2 * phases)
        envelopes = np.exp(-0.5 * (lags / rng.uniform(*widths, (40, 1))) ** 2)
        added = np.outer(field, np.sum(waves * envelopes, axis=0))
    added -= added.mean(0)
    return _raw(data + strength * data.std() * added / np.abs(added).max())


def _raw(data):
    return mne.io.RawArray(data, make_info(19))


def _heartbeats(person, data):
    """Return the mean beat in this EEG, at each beat of the person's ECG."""
    ecg = healthy(person).pick("ECG ECG").load_data().resample(SFREQ).filter(8, None)
    size = np.abs(ecg.get_data()[0, : data.shape[1]])
    beats = find_peaks(size, 0.5 * np.quantile(size, 0.995), distance=0.4 * SFREQ)[0]
    around = beats[1:-1, None] + np.arange(-20, 21)
    beat, added = data[:, around].mean(1), np.zeros_like(data)
    beat = (beat - beat.mean(1, keepdims=True)) * np.hanning(41)
    added[:, around] = beat[:, None]
    return added


def _blink_field():
    raw = healthy("visual").load_data().pick("eeg").filter(1, 10)
    data = raw.get_data()
    blinks = find_peaks(data[0], 6 * np.median(np.abs(data[0])), distance=64)[0]
    mean = mne.EvokedArray(data[:, blinks].mean(1, keepdims=True), raw.info)
    mean.rename_channels({"FPz": "Fpz"}).set_montage("standard_1020")
    montage = mne.channels.make_standard_montage("standard_1020")
    cap = mne.create_info(CAPS[19], SFREQ, "eeg").set_montage(montage).get_montage()
    moved = mean.interpolate_to(cap, origin=(0, 0, 0.04), method="spline")
    return moved.get_data(CAPS[19])[:, 0]


def meg_with_spikes(seed, strength=6, seconds=120):
    """Return simulated MEG with the sample subject's noise, head and twenty spikes."""
    rng, head = rng_for("meg spikes", seed), load_head("sample").pick("meg")
    fwd, folder = head.forward, data_folder() / "sample"
    info = mne.io.read_info(folder / "sample-ave.fif.gz")
    info = mne.pick_info(info, mne.pick_channels(info.ch_names, fwd.ch_names))
    info = mne.Info({**info, "sfreq": SFREQ, "lowpass": 40.0})
    cov = mne.pick_channels_cov(
        mne.read_cov(folder / "sample-cov.fif"), fwd.ch_names, []
    )
    data = colored_noise(cov, round(seconds * SFREQ), SFREQ, rng)
    points = fwd["source_rr"]
    outer = np.linalg.norm(points - points.mean(0), axis=1) > 0.05
    k = rng.choice(np.flatnonzero(outer & (points[:, 2] > 0.02)))
    field = fwd["sol"]["data"][:, 3 * k : 3 * k + 3] @ rng.standard_normal(3)
    grad = mne.pick_types(info, meg="grad", exclude=())
    field = field * strength * data[grad].std() / np.abs(field[grad]).max()
    times = np.linspace(3, seconds - 4, 20) + rng.uniform(0, 1, 20)
    clock, patient = np.arange(data.shape[1]) / SFREQ, rng.choice(signals.PATIENTS)
    course = sum(signals.waveform(patient, clock - time) for time in times)
    return mne.io.RawArray(data + np.outer(field, course), info), times


def _spike_row(raw, times):
    kinds = kinds_of(raw)
    recall, precision = best_shares(kinds, times)
    success = min(recall, precision) >= 0.8
    return {
        "success": success,
        "recall": recall,
        "precision": precision,
        "kinds": len(kinds),
    }


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--runs", type=int, default=60, help="at each strength")
    parser.add_argument("--strengths", type=float, nargs="*", default=[6, 4, 3])
    args = parser.parse_args()
    mne.set_log_level("error")
    seeds = (0 if args.tune else FIRST_REPORTED) + np.arange(args.runs)
    people = signals.TUNING if args.tune else signals.REPORTED
    cases = {f"EEG, strength {x:g}": (with_spikes, seeds, x) for x in args.strengths}
    cases["MEG, strength 6"] = meg_with_spikes, seeds[:12], 6
    for name, (make, own, strength) in cases.items():
        rows = pd.DataFrame([_spike_row(*make(int(x), strength)) for x in own])
        print(name, len(rows), "runs:", rows.mean().round(2).to_dict(), flush=True)
    for person in (*people, "visual"):
        print("Healthy,", person, [len(x) for x in kinds_of(healthy(person))])
    for name in ARTEFACTS:
        counts = [len(kinds_of(with_artefact(int(x), name))) for x in seeds[:12]]
        print(f"Kinds with {name}:", counts, flush=True)
    sleep = mne.io.read_raw(data_folder() / "sleep-spikes.edf")
    for name, (raw, times) in {
        "Sleep": (sleep, SLEEP_SPIKES),
        "Periodic": periodic(),
    }.items():
        print(
            name,
            [(len(x), *np.round(shares(x, times), 2).tolist()) for x in kinds_of(raw)],
        )


if __name__ == "__main__":
    main()
