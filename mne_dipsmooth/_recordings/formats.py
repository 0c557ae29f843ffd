"""Open a recording of any format that MNE reads, or say what is needed."""

import re
import warnings
from pathlib import Path

import mne
from mne.utils import logger

from .._utils.messages import name_some
from .edf import is_edf, read_edf

# A file that is only a part of a recording, and those that may be its main file.
_MAIN_FILES = {
    ".eeg": (".vhdr", ".ahdr"),
    ".dat": (".vhdr", ".lay"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".fdt": (".set",),
    ".head": (".data",),
    ".pnt": (".eeg",),
    ".21e": (".eeg",),
}
_FOLDERS = (".ds", ".mff", ".mefd")
_NOT_FROM_THE_SCALP = {
    "fNIRS or a table": (".snirf", ".hdr", ".nirs", ".txt", ".csv", ".tsv"),
    "eye tracking": (".asc",),
    "intracranial signals": (".ncs", ".ns2", ".ns4", ".ns5", ".ns6"),
}
_EXPORT = "Export it from its own software as EDF+."
# What MNE says, and what that means for someone who cannot pass it arguments.
_MEANINGS = {
    r"the module ([\w-]+)\S* (?:\(.*\) )?is needed": (
        "its format needs the package {0}. Install it with: pip install {0}"
    ),
    "pymatreader|HDF reader": (
        "its format needs the package pymatreader. Install it with: pip install "
        "pymatreader"
    ),
    "Unsupported file type": f"MNE-Python has no reader for it. {_EXPORT}",
    "allow_maxshield": (
        "it was recorded with active shielding, which distorts the fields. Run "
        "MaxFilter on it first."
    ),
    "number of trials is|read_epochs|No raw data in": (
        "it holds epochs or an average, not a continuous recording."
    ),
    "any of the possible readers|data_format|n_bytes": (
        f"none of MNE-Python's readers understands it. {_EXPORT}"
    ),
}


def main_file(path: Path) -> Path:
    """Return the file or folder by which MNE opens the recording that has this part."""
    if (parent := path.absolute().parent).suffix.lower() in _FOLDERS:
        return parent
    if path.is_dir() and (path / "config").is_file():  # BTi: "c,rfDC" and the like
        return next(iter(sorted(path.glob("c,*"))), path)
    for suffix in _MAIN_FILES.get(path.suffix.lower(), ()):
        if main := _beside(path, suffix):
            return main
    return path


def read_recording(path: Path) -> mne.io.BaseRaw:
    """Open a `main_file` without loading it. An error's text follows "Cannot read"."""
    try:
        return _read(path)
    except MemoryError:
        raise
    except Exception as error:
        for pattern, meaning in _MEANINGS.items():
            if match := re.search(pattern, str(error)):
                raise ValueError(meaning.format(*match.groups())) from error
        if isinstance(error, FileNotFoundError):
            name = error.filename or re.sub(r"^File | not found\.$", "", str(error))
            raise _missing(Path(name).name) from error
        if isinstance(error, ValueError | OSError):
            raise
        raise ValueError(
            f"it seems damaged, or of another format than its name says. {_EXPORT}"
        ) from error


def _read(path: Path) -> mne.io.BaseRaw:
    suffix = path.suffix.lower()
    for what, suffixes in _NOT_FROM_THE_SCALP.items():
        if suffix in suffixes:
            raise ValueError(f"such a file holds {what}, not MEG or scalp EEG.")
    if is_edf(path):
        return _read_edf(path)
    if re.match(r"[ce],", path.name):  # BTi
        config, shape = (path.absolute().with_name(x) for x in ("config", "hs_file"))
        if not config.is_file():
            raise _missing("the system's file named config")
        return mne.io.read_raw_bti(path, config, shape if shape.is_file() else None)
    match suffix:
        case ".data":
            return mne.io.read_raw_nicolet(path, "eeg")
        case ".raw":
            return mne.io.read_raw_egi(path)
        case ".gdf":
            return _read_gdf(path)
        case ".mat":
            return _read_fieldtrip(path)
        case ".cnt" if _starts_with(path, b"RIFF", b"RF64"):
            return mne.io.read_raw_ant(path)
        case ".dat" if _beside(path, ".dap"):
            return mne.io.read_raw_curry(path)
        case ".dat" if not _starts_with(path, b"BCI2000", b"HeaderLen"):
            raise _missing("its header: a .dap (Curry), .lay (Persyst) or .vhdr file")
        case ".eeg" if not _starts_with(path, b"EEG-", b"QI-", b"DAE-"):  # Nihon Kohden
            raise _missing(f"{path.stem}.vhdr if it is from BrainVision", _EXPORT)
        case ".vmrk" | ".amrk" | ".fdt" | ".head" | ".pnt" | ".21e":
            raise _missing(path.stem + _MAIN_FILES[suffix][0])
    return mne.io.read_raw(path)


def _missing(what: str, otherwise: str = "") -> ValueError:
    return ValueError(f"the same folder must hold {what}. {otherwise}".strip())


def _beside(path: Path, suffix: str) -> Path | None:
    spellings = (path.with_suffix(x) for x in (suffix, suffix.upper()))
    return next((x for x in spellings if x.is_file()), None)


def _starts_with(path: Path, *starts: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(16).startswith(starts)


def _read_edf(path: Path) -> mne.io.BaseRaw:
    if not (edf := read_edf(path)).signals:
        raise ValueError(
            "it holds annotations and no signals. Give the recording that they belong "
            "to, and this file as --marks."
        )
    # With these, a piece of a slower channel would be read from the wrong time.
    if exclude := [x.name for x in edf.signals if x.n_samples != edf.eeg_samples]:
        names = name_some(exclude)
        logger.info(f"Leaving out channels at another rate than the EEG: {names}")
    with warnings.catch_warnings():
        # `stated_band` and the timeline put right what these are about.
        warnings.filterwarnings("ignore", "Channels contain different|Highpass cutoff")
        if edf.is_discontinuous:
            warnings.filterwarnings("ignore", r"(Omitted|Limited) \d+ annotation")
        try:
            return mne.io.read_raw(path, exclude=exclude)
        except Exception as error:
            # Clinical systems seldom write their annotations in UTF-8, as EDF+ asks.
            if "latin1" not in str(error):
                raise
            return mne.io.read_raw(path, exclude=exclude, encoding="latin1")


def _read_gdf(path: Path) -> mne.io.BaseRaw:
    """Load a file with mixed rates, whose pieces would come from the wrong times."""
    raw = mne.io.read_raw_gdf(path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        raw.get_data(stop=min(raw.n_times, round(raw.info["sfreq"])))
    is_mixed = any("mixed sampling" in str(x.message) for x in caught)
    return raw.load_data() if is_mixed else raw


def _read_fieldtrip(path: Path) -> mne.io.BaseRaw:
    try:
        with warnings.catch_warnings(action="ignore"):  # that no info is given
            return mne.io.read_raw_fieldtrip(path, None)
    except (KeyError, ValueError, TypeError) as error:
        raise ValueError(
            "a MATLAB file must hold FieldTrip's continuous data, in a variable named "
            f"data. {_EXPORT}"
        ) from error
