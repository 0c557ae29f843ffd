"""The commands and their options, as the help shows them.

The word after a flag is the kind of value that it takes. ``values.KINDS`` reads each.
"""

from typing import NamedTuple

Options = dict[str, str]  # from how each is written to its help


class Group(NamedTuple):
    """Options under one heading."""

    title: str
    options: Options
    about: str | None = None


class Command(NamedTuple):
    """A command's own options, and the groups that follow them."""

    about: str
    options: Options
    groups: tuple[Group, ...] = ()
    example: str | None = None


DEFAULTS: dict[str, object] = {"--seed": 0, "--jobs": 1, "--highpass": 1.0}
DEFAULTS |= dict.fromkeys(("--time-shift", "--mark-within", "--notch"), 0.0)
DEFAULTS |= dict.fromkeys(("--position-error", "--model-error"), "auto")
VERBOSE = {"--verbose": "show MNE's log, and where an error arose"}
_OUTPUT = {
    "--out DIR": "the folder for the results, the exports, report.html and report.pdf",
    "--overwrite": "replace earlier results in DIR",
    "--seed N": "default: 0",
}
_SMOOTHER = {
    "--jobs N": "cores to use; -1 is all",
    "--extent": "also estimate how much cortex each source takes up; needs --subject, "
    "or --fwd on the person's cortex",
}
_FORMATS = "FIF, EDF, BrainVision (.vhdr), a CTF folder, or any other that MNE reads"
_UNIT = {
    "--eeg-unit {V,mV,uV,nV}": "the unit of the EEG in RECORDING, if it states none or "
    "the wrong one"
}
_SURGEON = {
    "--region NAME=MASK": "a lesion or a planned resection, drawn on the T1; may be "
    "repeated",
    "--contacts FILE": "depth contacts: a BIDS electrodes.tsv, markups of 3D Slicer, "
    "or a table of name, x, y and z",
    "--contacts-frame {scanner,lps,surface,mni305,mni152}": "their frame, unless the "
    "file or BIDS gives it",
    "--dicom SERIES": "the folder of the patient's T1 series: write a copy with the "
    "sources burned in, which carries the patient's identity",
}
_REPORT = {
    "--title TEXT": "the report's title",
    "--note TEXT": "your own text, to stand under the title",
    "--radiological": "draw the brain's left on the right",
}
_CHANNELS = {
    "--bads NAME": "channels to leave out, besides those marked bad",
    "--keep-channels NAME": "channels to use even if they look faulty; 'all' turns the "
    "screening off",
    "--ch-types TYPE": "some of meg, mag, grad and eeg (default: all)",
}
_NO_HEAD = "With none of --t1, --subject and --fwd, a template or a sphere is used."
_HEAD = {
    "--t1 IMAGE": "this person's whole-head T1 (NIfTI, MGZ or DICOM), to build a head "
    "on",
    "--subject NAME": "this person's FreeSurfer subject, to build the head from and to "
    "draw on; with --t1, a name for the new one",
    "--subjects-dir DIR": "default: $SUBJECTS_DIR",
    "--trans FILE": "the coregistration with --subject (default: a fit to the scalp)",
    "--montage NAME|FILE": "electrode positions (default: the recording's, else by "
    "channel name)",
    "--fwd FILE": "a ready forward solution",
    "--position-error MM": "how far the head model may move a source, in mm per axis "
    "(default: by the kind of head)",
    "--model-error SHARE": "the relative error of the head model's fields, such as "
    "0.05 (default: by the kind of head)",
}
_BEM = {"--bem FILE": "the BEM solution of --fwd, for the classical dipole fit"}
_EXPECT = Group(
    "sources that you expect",
    {
        "--expect PLACE": "a source is there; may be repeated",
        "--expect-pair PLACE": "a mirrored pair is there; may be repeated",
        "--expect-time S": "when they are active, in s",
        "--expect-within MM": "how far from PLACE they may be; 0 fixes them (default: "
        "10)",
    },
    "PLACE is a region such as 'left temporal'; X,Y,Z in mm in the head frame, as in "
    "--expect=-50,10,45; or 'anywhere'. Other sources are still found.",
)
_MARKS = {
    "--marks FILE": "CSV, BIDS events.tsv, annotations, or an edited spikes.tsv "
    "(default: the recording's own, else its BIDS events)",
    "--labels LABEL": "the labels to take, in any letter case; needed if there are "
    "several",
    "--time-column NAME": "the column of FILE with the times",
    "--time-unit {s,ms,samples,clock,elapsed}": "if FILE does not tell; clock is the "
    "time of day, and elapsed is h:mm:ss from the start",
    "--time-origin {file,acquisition,clock}": "what the seconds in FILE count: the "
    "stored samples (file), the same from the start of acquisition, or the clock since "
    "the first sample, with pauses",
    "--time-zone UTC+H": "that of the recording's start, if the times in FILE state "
    "theirs; else that of those times, for a start in UTC",
    "--time-shift S": "seconds to add to every mark",
    "--encoding NAME": "that of the labels, such as cp1251, if they come out garbled",
    "--skip-outside": "go on if some marks are outside the recording",
}
_SPIKE_MARKS = {
    "--detect": "with no marks: scan the recording for up to five kinds of discharge, "
    "which are candidates until they are reviewed",
    **_MARKS,
    "--find-more": "search the whole recording for discharges like the marked ones",
    "--mark-at {peak,start,middle}": "where the spike is in a mark that has a duration "
    "(default: peak, the sharpest one in it); start also takes marks that seem to miss "
    "their spikes",
    "--mark-within S": "for rounded marks: move each by up to S, to the wave that most "
    "share",
}
_FILTERS = {
    "--highpass HZ": "default: 1",
    "--lowpass HZ": "default: 70",
    "--notch HZ": "mains: 50 or 60",
}
_SPIKE_ANALYSIS = {
    "--cov FILE": "the noise covariance (default: from the spikes' baselines)",
    "--group-by-label": "make a group of each label (default: group by topography)",
    "--single-spikes": "localise each spike too",
    "--check-accuracy": "report the error on spikes simulated in this recording's "
    "background",
}


def _usual_groups(baseline: str, tmin: str = "", tmax: str = "") -> tuple[Group, ...]:
    """Return the groups of every analysis, given the defaults of its times."""
    window = {
        "--tmin S": f"the window's start, in s (default: {tmin})",
        "--tmax S": f"the window's end, in s (default: {tmax})",
    }
    quiet = {"--baseline START STOP": f"a quiet span, in s (default: {baseline})"}
    return (
        Group("for the surgeon", _SURGEON),
        Group("report", _REPORT),
        Group("channels and times", _CHANNELS | (window if tmin else {}) | quiet),
    )


_DEMO = Command(
    "localise a simulated spike, offline",
    {"--out DIR": "the folder for the picture and the report (default: %(default)s)"},
)
_FIT = Command(
    "localise an averaged response",
    {
        "evoked AVE": "an -ave.fif, or an -epo.fif",
        "files FWD COV": "the same as --fwd and --cov",
        "--cov FILE": "the noise covariance (default: the noise is measured in the "
        "baseline)",
        "--condition CONDITION": "its name or number, if AVE holds several",
        **_OUTPUT,
        **_SMOOTHER,
    },
    (
        *_usual_groups("that of AVE, else before --tmin", "that of AVE", "that of AVE"),
        Group("head", _HEAD, _NO_HEAD),
        _EXPECT,
    ),
    """examples:
  mne-dipsmooth fit spike-ave.fif --cov spike-cov.fif --t1 T1.nii.gz --out results
  mne-dipsmooth fit audvis-ave.fif audvis-fwd.fif audvis-cov.fif --out auditory \\
      --condition "Left Auditory" --tmin 0 --tmax 0.2""",
)
_SPIKES = Command(
    "find, group and localise the spikes of a recording",
    {
        "recording RECORDING": f"{_FORMATS}; or an -epo.fif with one epoch for each "
        "spike",
        **_UNIT,
        **_OUTPUT,
        **_SMOOTHER,
    },
    (
        *_usual_groups("the 0.5 s before --tmin", "-0.1", "0.06"),
        Group("marks", _SPIKE_MARKS),
        _EXPECT,
        Group("head", _HEAD | _BEM, _NO_HEAD),
        Group("filters, all causal; 0 is none", _FILTERS),
        Group("analysis", _SPIKE_ANALYSIS),
    ),
    """examples:
  mne-dipsmooth spikes night.edf --detect --out candidates
  mne-dipsmooth spikes night.edf --marks marks.csv --find-more --out results
  mne-dipsmooth spikes night.edf --marks results/spikes.tsv --out reviewed
  mne-dipsmooth spikes night.edf --marks marks.csv --t1 T1.nii.gz --out results
  mne-dipsmooth spikes run1_raw.fif --labels spike --out results \\
      --subject p01 --subjects-dir subjects --single-spikes --jobs 4

An interrupted run goes on where it stopped when the command is run again.""",
)
_SEIZURES = Command(
    "find where the marked seizures of a recording start",
    {
        "recording RECORDING": f"{_FORMATS}; or an -epo.fif of pieces of running "
        "seizures",
        **_UNIT,
        "--duration S": "how long to follow each seizure after its mark (default: 20)",
        "--spikes PATH": "this person's spikes, to set beside the seizures: the --out "
        "folder of the spikes command, or a result.h5",
        **_OUTPUT,
    },
    (
        *_usual_groups("from 60 to 10 s before each mark"),
        Group("marks", _MARKS),
        Group("head", _HEAD, _NO_HEAD),
    ),
    """examples:
  mne-dipsmooth seizures night.edf --out results
  mne-dipsmooth seizures night.edf --marks onsets.csv --t1 T1.nii.gz --out results
  mne-dipsmooth seizures night.edf --spikes spike-results --out results""",
)
COMMANDS = {"demo": _DEMO, "fit": _FIT, "spikes": _SPIKES, "seizures": _SEIZURES}
