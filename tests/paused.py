"""Write a recording with pauses as three kinds of recorder do.

``parts`` maps each part's start, in whole s on the clock, to its samples in µV.
``notes`` are pairs of s on the clock and a text.
"""

import struct
from datetime import datetime, timedelta

import numpy as np

START = datetime(2020, 1, 2, 23, 59, 0)
NAMES = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T3 T4 T5 T6 Fz Cz Pz".split()


def time_of_day(seconds):
    return f"{START + timedelta(seconds=seconds):%H:%M:%S.%f}"[:-3]


def write_edf(folder, parts, sfreq, notes=(), name="a.edf"):
    n, room = len(NAMES) + 1, 100
    starts = [t + k for t, x in parts.items() for k in range(x.shape[1] // sfreq)]
    start = START + timedelta(seconds=starts[0])
    fields = [("0", 8), ("X X X X", 80), ("Startdate X X X X", 80)]
    fields += [(f"{start:%d.%m.%y%H.%M.%S}", 16), (256 * (n + 1), 8), ("EDF+D", 44)]
    fields += [(len(starts), 8), (1, 8), (n, 4)]
    fields += [(x, 16) for x in [*NAMES, "EDF Annotations"]]
    limits = [(x, 8) for x in (-3276.8, 3276.7, -32768, 32767)]
    fields += [x for x in [("", 80), ("uV", 8), *limits, ("", 80)] for _ in range(n)]
    fields += [(sfreq, 8)] * (n - 1) + [(room, 8), ("", 32 * n)]
    file = "".join(str(x).ljust(size) for x, size in fields).encode()
    records = np.hsplit(np.hstack([*parts.values()]), len(starts))
    for time, record in zip(starts, records, strict=True):
        text = f"+{time - starts[0]}\x14\x14\0" + "".join(
            f"+{t - starts[0]:.4f}\x14{x}\x14\0" for t, x in notes if int(t) == time
        )
        file += np.rint(10 * record).astype("<i2").tobytes()
        file += text.encode().ljust(2 * room, b"\0")
    (folder / name).write_bytes(file)
    return folder / name


def write_brainvision(folder, parts, sfreq, notes=()):
    np.hstack([*parts.values()]).T.astype("<f4").tofile(folder / "a.eeg")
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=a.eeg\n"
    (folder / "a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}"
        "MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(NAMES)}\nSamplingInterval={1e6 / sfreq}\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
        + "".join(f"Ch{k}={x},,1,µV\n" for k, x in enumerate(NAMES, 1)),
        "utf-8",
    )
    marks, first = [], 1
    for time, part in parts.items():
        date = f"{START + timedelta(seconds=time):%Y%m%d%H%M%S%f}"
        marks.append(f"New Segment,,{first},1,0,{date}")
        for t, text in notes:
            if 0 <= (sample := round((t - time) * sfreq)) < part.shape[1]:
                marks.append(f"Comment,{text},{first + sample},1,0")
        first += part.shape[1]
    (folder / "a.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(f"Mk{k}={x}\n" for k, x in enumerate(marks, 1)),
        newline="\r\n",
    )
    return folder / "a.vhdr"


def write_nihon_kohden(folder, parts, sfreq, notes=()):
    version, file, n = b"EEG-1100A V01.00", bytearray(0x17FE), len(NAMES)
    file[:16] = file[0x81:0x91] = version
    file[0x91], file[0x400 + 17] = 1, len(parts)
    struct.pack_into("<I", file, 0x92, 0x400)
    for k, (time, part) in enumerate(parts.items()):
        struct.pack_into("<I", file, 0x400 + 18 + 20 * k, len(file))
        head = bytearray(0x27 + 10 * n)
        head[0], head[0x26], head[0x27::10] = 1, n, range(n)
        date = bytes.fromhex(f"{START + timedelta(seconds=time):%y%m%d%H%M%S}")
        struct.pack_into("<6sHI", head, 0x14, date, sfreq, 10 * part.shape[1] // sfreq)
        samples = 0x8000 + np.rint(np.vstack([part, 0 * part[:1]]).T * 32768 / 3200)
        file += head + samples.astype("<u2").tobytes()
    (folder / "DA001.EEG").write_bytes(file)
    date = f"{START:%Y%m%d%H%M%S}".encode()
    (folder / "DA001.PNT").write_bytes(version.ljust(0x40) + date)
    return folder / "DA001.EEG"


WRITERS = [write_edf, write_brainvision, write_nihon_kohden]
