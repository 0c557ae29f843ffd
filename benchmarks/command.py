"""Time the commands as a user runs them, from the shell to the report.

    python -m benchmarks.command [--parts short day marks]

It needs the public recordings, the ``test`` extra, 6 GB in the folder for temporary
files and an otherwise idle Linux machine.

=====  ===============================================================================
short  Three minutes of 19 channels, with 248 marks, beside importing the libraries.
       A first run has no template, no compiled kernel and no list of fonts. Then
       with every spike alone too, and one seizure on 27 electrodes.
day    24 hours of 25 channels at 256 Hz, with 2,016 spikes: from ten marks, and from
       none. Then a tenth of those hours, from none.
marks  The short recording, repeated to 10,000 and to 100,000 marks; then one more.
=====  ===============================================================================
"""

import argparse
import os
import resource
import subprocess
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from edfio import Edf, EdfSignal
from scipy.signal import lfilter

from mne_dipsmooth import make_template_forward

from .heads import data_folder
from .measure import in_new_process
from .recordings import periodic_raw

LIBRARIES = "mne.io, mne.report, numba, nilearn.plotting, matplotlib.pyplot"
CACHES = ("DIPSMOOTH_CACHE", "NUMBA_CACHE_DIR", "MPLCONFIGDIR")
NAMES = (
    "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2 F9 T9 P9 F10 T10 P10"
).split()
_RANGE = 2000.0  # µV, of the files
_RATE, _HOUR, _SPIKES_AN_HOUR = 256, 3600, 84
_CAP = 2 * 10**9  # bytes


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def cost(arguments, *, exit_code=0, cap=None, **environment):
    """Run Python with these arguments. ``cap`` limits its data, as ``ulimit -d``."""

    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))

    start = perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=limit if cap else None,
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) != exit_code:
        raise RuntimeError(output)
    return Cost(perf_counter() - start, usage.ru_maxrss * 1024 / 1e9, output)


def command(folder, *arguments, **options):
    out = ["--out", folder / "out", "--overwrite"]
    return cost(["-m", "mne_dipsmooth", *arguments, *out], **options)


def spikes(folder, *more, **options):
    marks = [] if "--detect" in more else ["--marks", folder / "marks.csv"]
    return command(folder, "spikes", folder / "eeg.edf", *marks, *more, **options)


def write_edf(path: Path, names, rate, pieces: Iterable[np.ndarray]):
    """Join pieces of whole seconds, in µV, with one of them in memory at a time."""
    seconds = 0
    with path.open("wb") as file:
        for piece in pieces:
            signals = [
                EdfSignal(
                    row.clip(-_RANGE, _RANGE),
                    rate,
                    label=name,
                    physical_dimension="uV",
                    physical_range=(-_RANGE, _RANGE),
                )
                for name, row in zip(names, piece, strict=True)
            ]
            header = 256 * (len(names) + 1) if seconds else 0
            file.write(Edf(signals).to_bytes()[header:])
            seconds += piece.shape[1] // rate
        file.seek(236)  # the number of records
        file.write(f"{seconds:<8}".encode())


def write_marks(folder, times):
    pd.DataFrame({"time (s)": times}).to_csv(folder / "marks.csv", index=False)


def write_periodic(folder, n_marks=None):
    raw = periodic_raw()
    times = pd.read_csv(data_folder() / "periodic-marks.csv").iloc[:, 0].to_numpy()
    count = -(-(n_marks or 1) // len(times))
    write_edf(folder / "eeg.edf", raw.ch_names, 128, [1e6 * raw.get_data()] * count)
    write_marks(folder, np.add.outer(180 * np.arange(count), times).ravel()[:n_marks])


def write_day(folder, hours):
    """Write a background of many dipoles, with one focus. Return its spikes' times."""
    rng, info = np.random.default_rng(0), mne.create_info(NAMES, _RATE, "eeg")
    fwd = make_template_forward(info)
    gain = fwd["sol"]["data"]
    values, axes = np.linalg.eigh(gain @ gain.T)
    colour = axes * np.sqrt(values / values.mean() + 0.01)
    point = np.linalg.norm(fwd["source_rr"] - (-0.055, 0.02, 0.02), axis=1).argmin()
    field = gain[:, 3 * point] - gain[:, 3 * point].mean()
    lags = np.arange(-_RATE // 8, _RATE // 8)
    spike = np.outer(field, np.exp(-0.5 * (lags / _RATE / 0.014) ** 2))
    spike *= 150 / np.abs(spike).max()
    length = round(_HOUR * hours / 24)  # s, of each of 24 pieces
    slots = np.linspace(10, length - 40, _SPIKES_AN_HOUR * length // _HOUR)
    peaks = (_RATE * (slots + rng.uniform(0, 30, (24, len(slots))))).astype(int)

    def piece(at):
        noise = rng.standard_normal((len(NAMES), length * _RATE), np.float32)
        data = lfilter([4.0], [1, -0.95], colour @ noise)
        for peak in at:
            data[:, peak + lags] += spike
        return data

    write_edf(folder / "eeg.edf", NAMES, _RATE, map(piece, peaks))
    times = (peaks / _RATE + length * np.arange(24)[:, None]).ravel()
    write_marks(folder, times[:10])
    return times


def short(folder):
    in_new_process(write_periodic, folder)
    caches = {name: str(folder / name) for name in CACHES}
    first = spikes(folder, **caches)
    seizure = data_folder() / "seizures/right-temporal-raw.fif"
    runs = {
        "Importing the libraries": partial(cost, ["-c", f"import {LIBRARIES}"]),
        "Spikes": partial(spikes, folder),
        "Single spikes": partial(spikes, folder, "--single-spikes"),
        "Single spikes, 2 jobs": partial(spikes, folder, "--single-spikes", "--jobs=2"),
        "One seizure": partial(command, folder, "seizures", seizure),
    }
    runs["One seizure"](**caches)  # builds the forward solution of its electrodes
    # In turn, so that a change in the machine's load touches all alike.
    times = np.median(
        [[x(**caches).seconds for x in runs.values()] for _ in range(3)], 0
    )
    for name, seconds in zip(
        ["First run", *runs], [first.seconds, *times], strict=True
    ):
        print(f"{name}: {seconds:.1f} s, {seconds / times[1]:.1f} times spikes")


def day(folder):
    for hours, options in [(24, ["--find-more", "--detect"]), (2.4, ["--detect"])]:
        times = in_new_process(write_day, folder, hours)
        for option in options:
            run = spikes(folder, option)
            found = pd.read_csv(folder / "out/spikes.tsv", sep="\t")[
                "time_s"
            ].to_numpy()
            hits = np.sum(np.abs(found[:, None] - times).min(0) < 0.04)
            print(
                f"{hours} hours, {option}: {run.seconds:.0f} s, "
                f"{hours * _HOUR / run.seconds:.0f} times as fast as recorded, "
                f"{run.gigabytes:.2f} GB; {hits} of {len(times)} spikes among "
                f"{len(found)} marks"
            )


def marks(folder):
    for count in (10_000, 100_000, 100_001):
        in_new_process(write_periodic, folder, count)
        run = spikes(folder, cap=_CAP, exit_code=2 if count > 100_000 else 0)
        print(f"{count:,} marks: {run.seconds:.1f} s, {run.gigabytes:.2f} GB")
    print(run.output.splitlines()[-1])


def main():
    parts = {x.__name__: x for x in (short, day, marks)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().parts:
        with TemporaryDirectory() as folder:
            parts[name](Path(folder))
        sys.stdout.flush()


if __name__ == "__main__":
    main()
