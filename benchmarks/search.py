"""The search for more spikes, in real EEG: ``python -m benchmarks.search``.

Spikes of two foci are added to healthy people's recordings, 40 of each, and five of
each are marked, up to 10 ms off. A spike is a Gaussian (sd 8 to 16 ms) with a slow
wave, whose size varies by 20% (sd). It spreads to a second source 15 ms later, and
reaches electrodes that are misplaced by 5 mm per axis (sd). Its strength is its norm,
whitened by the recording's covariance. The search was tuned on ``--tuning`` only.
"""

from argparse import ArgumentParser
from functools import cache

import h5py
import mne
import numpy as np
import pandas as pd

from mne_dipsmooth import (
    find_spikes,
    make_spike_epochs,
    make_template_forward,
    smooth_spikes,
)

from .heads import data_folder

TUNING = ("rest-00", "rest-01", "rest-02", "rest-03")
REPORTED = ("rest-05", "rest-06", "rest-07", "rest-08", "visual-32")
N_SPIKES, N_MARKS = 40, 5
NEAR = 0.04  # s


@cache
def background(person):
    folder = data_folder() / "background"
    if not person.startswith("rest"):
        return mne.io.read_raw(folder / f"{person}-raw.fif", preload=True).pick("eeg")
    raw = mne.io.read_raw(folder / f"{person}.edf", preload=True)
    return raw.drop_channels(["EEG A2-A1", "ECG ECG"])


def periodic():
    """Return the recording with periodic discharges, and their model-labelled times."""
    with h5py.File(data_folder() / "periodic-eeg.mat") as file:
        data = 1e-6 * file["data"][:].T
        cells = file["channels"][:].ravel()
        names = ["".join(map(chr, file[cell][:].ravel())) for cell in cells]
    times = pd.read_csv(data_folder() / "periodic-marks.csv").iloc[:, 0].to_numpy()
    return mne.io.RawArray(data, mne.create_info(names, 128.0, "eeg")), times


@cache
def forwards(cap, spacing):
    """Return the forward solution that is fitted, and the true one."""
    info = background("rest-00" if cap == "rest" else "visual-32").info.copy()
    fitted = make_template_forward(info, spacing=spacing)
    rng = np.random.default_rng(0)
    places = {
        x["ch_name"]: x["loc"][:3] + rng.normal(0, 0.005, 3)
        for x in fitted["info"]["chs"]
    }
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    return fitted, make_template_forward(info, spacing=0.013)


@cache
def _whitener(person):
    raw = background(person).copy().filter(1, None).set_eeg_reference(projection=True)
    cov = mne.compute_raw_covariance(raw)
    return mne.cov.compute_whitener(cov, raw.info, pca=True)[0]


def two_foci(person, true, rng, strength=15):
    """Return the recording, each focus's times and first position, and the marks."""
    raw = background(person).copy()
    slots = rng.permutation(np.arange(3, 175, 2.0))[: 2 * N_SPIKES].reshape(2, -1)
    times = slots + rng.uniform(-0.5, 0.5, slots.shape)
    points = true["source_rr"]
    gain = true["sol"]["data"].reshape(len(raw.ch_names), -1, 3)
    is_outer = np.linalg.norm(points - points.mean(0), axis=1) > 0.05
    added, positions = np.zeros((len(raw.ch_names), raw.n_times)), []
    for side, own in zip((-1, 1), times, strict=True):
        allowed = is_outer & (side * points[:, 0] > 0.02) & (points[:, 2] > 0.01)
        first = rng.choice(np.flatnonzero(allowed))
        second = np.abs(np.linalg.norm(points - points[first], axis=1) - 0.02).argmin()
        fields = np.array(
            [gain[:, k] @ rng.standard_normal(3) for k in (first, second)]
        )
        fields /= np.linalg.norm(fields @ _whitener(person).T, axis=1, keepdims=True)
        width = rng.uniform(0.008, 0.016)
        for time in own:
            near = np.flatnonzero(np.abs(raw.times - time) < 0.3)
            lags = raw.times[near] - time - np.array([[0], [0.015]])
            courses = np.exp(-0.5 * (lags / width) ** 2)
            courses -= 0.4 * np.exp(-0.5 * ((lags - 0.11) / 0.04) ** 2)
            size = strength * rng.lognormal(0, 0.2)
            added[:, near] += size * (fields.T * [1, 0.4]) @ courses
        positions.append(points[first])
    raw.apply_function(lambda data: data + added, channel_wise=False)
    marks = times[:, :N_MARKS] + rng.uniform(-0.01, 0.01, (2, N_MARKS))
    return raw, times, np.array(positions), marks.ravel()


def shares(found, true):
    """Return the recall and the precision."""
    near = np.abs(np.subtract.outer(found, np.ravel(true))) <= NEAR
    return near.any(0).mean(), near.any(1).mean()


def sources(raw, marks, fwd):
    groups = smooth_spikes(make_spike_epochs(raw, marks), fwd, rng=0)
    return [source for group in groups for source in group.result.sources]


def onset_errors(found, positions):
    """Return each focus's distance in mm from the nearest onset; 100 if none is."""
    onsets = np.reshape([x.onset_position for x in found], (-1, 1, 3))
    return np.linalg.norm(1e3 * (onsets - positions), axis=2).min(0, initial=100)


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--runs", type=int, default=4, help="for each person")
    parser.add_argument("--sets", type=int, default=36, help="of periodic marks")
    parser.add_argument("--strength", type=float, default=15)
    parser.add_argument("--no-sources", action="store_true", help="only search")
    args = parser.parse_args()
    mne.set_log_level("error")
    rows = []
    for number, person in enumerate(TUNING if args.tuning else REPORTED):
        fitted, true = forwards(person.split("-")[0], 0.007)
        for run in range(args.runs):
            rng = np.random.default_rng([args.tuning, number, run])
            raw, times, positions, marks = two_foci(person, true, rng, args.strength)
            found = find_spikes(raw, marks)
            row = {"person": person}
            row["recall"], row["precision"] = shares(found.onset, times)
            random = find_spikes(background(person), rng.uniform(3, 175, N_MARKS))
            row["random_found_more"] = len(random) > N_MARKS
            if not args.no_sources:
                for name, given in [("marks", marks), ("found", found)]:
                    errors = onset_errors(sources(raw, given, fitted), positions)
                    row |= {f"{name}_{k}_mm": x for k, x in enumerate(errors)}
                row["random_source"] = bool(sources(background(person), random, fitted))
            rows.append(row)
    raw, listed = periodic()
    for name, spread in [
        ("listed marks", 0),
        ("four off by up to 40 ms, one wrong", 0.04),
    ]:
        sets = []
        for run in range(args.sets):
            rng = np.random.default_rng([args.tuning, run])
            marks = rng.choice(listed, N_MARKS, replace=False)
            marks += rng.uniform(-spread, spread, N_MARKS)
            marks[0] = rng.uniform(3, 175) if spread else marks[0]
            found = find_spikes(raw, marks).onset
            sets.append((len(found), shares(found, listed)[1]))
        good = pd.DataFrame(sets, columns=["found", "precision"]).query("found >= 150")
        print(f"periodic, {name}: {len(good)} of {args.sets} sets find 150 or more")
        print(good.agg(["min", "mean", "median", "max"]).round(2))
    table = pd.DataFrame(rows)
    print(table.round(2).to_string())
    for name in () if args.no_sources else ("marks", "found"):
        print(
            f"median error, {name}: {np.median(table.filter(regex=f'^{name}_')):.1f} mm"
        )
    print(table.drop(columns="person").astype(float).agg(["mean", "median"]).round(3).T)


if __name__ == "__main__":
    main()
