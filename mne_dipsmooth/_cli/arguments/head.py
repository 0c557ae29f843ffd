"""The options for the head, and for what is handed to the surgeon."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .values import existing, millimetres, share, unmet_need


def add_head(parser: ArgumentParser) -> Callable[..., object]:
    """Add the options that choose a head. Return what adds more to their group."""
    about = "With none of --t1, --subject and --fwd, a template or a sphere is used."
    add = parser.add_argument_group("head", about).add_argument
    add(
        "--t1",
        type=existing,
        metavar="IMAGE",
        help="this person's whole-head T1 (NIfTI, MGZ or DICOM), to build a head on",
    )
    add(
        "--subject",
        metavar="NAME",
        help="this person's FreeSurfer subject, to build the head from and to draw on; "
        "with --t1, a name for the new one",
    )
    add("--subjects-dir", type=existing, metavar="DIR", help="default: $SUBJECTS_DIR")
    add(
        "--trans",
        type=existing,
        metavar="FILE",
        help="the coregistration with --subject (default: a fit to the scalp)",
    )
    add(
        "--montage",
        metavar="NAME|FILE",
        help="electrode positions (default: the recording's, else by channel name)",
    )
    add("--fwd", type=existing, metavar="FILE", help="a ready forward solution")
    add(
        "--position-error",
        type=millimetres,
        default="auto",
        metavar="MM",
        help="how far the head model may move a source, in mm per axis (default: by "
        "the kind of head)",
    )
    add(
        "--model-error",
        type=share,
        default="auto",
        metavar="SHARE",
        help="the relative error of the head model's fields, such as 0.05 (default: by "
        "the kind of head)",
    )
    return add


def add_handover(add: Any) -> None:
    """Add the options for lesions, contacts and DICOM."""
    add(
        "--region",
        type=_region,
        action="append",
        default=[],
        metavar="NAME=MASK",
        help="a lesion or a planned resection, drawn on the T1; may be repeated",
    )
    add(
        "--contacts",
        type=existing,
        metavar="FILE",
        help="depth contacts: a BIDS electrodes.tsv, markups of 3D Slicer, or a table "
        "of name, x, y and z",
    )
    add(
        "--contacts-frame",
        type=str.lower,
        choices=["scanner", "lps", "surface", "mni305", "mni152"],
        help="their frame, unless the file or BIDS gives it",
    )
    add(
        "--dicom",
        type=existing,
        metavar="SERIES",
        help="the folder of the patient's T1 series: write a copy with the sources "
        "burned in, which carries the patient's identity",
    )


def head_conflict(args: Namespace) -> str | None:
    """Name an option of the head or the handover that the others rule out."""
    if len(dict(args.region)) < len(args.region):
        return "each --region needs a name of its own"
    if args.t1 and args.subjects_dir:
        return "--t1 takes no --subjects-dir: the new subject is written under --out"
    if args.fwd and (args.t1 or args.trans):
        flag = "--t1" if args.t1 else "--trans"
        return f"{flag} is for building a head, so give no forward solution with it"
    needs = {"subjects_dir": "subject"} | ({} if args.t1 else {"trans": "subject"})
    return unmet_need(args, needs | {"contacts_frame": "contacts"})


def _region(text: str) -> tuple[str, Path]:
    name, _, mask = text.partition("=")
    if not (name.strip() and mask):
        raise ArgumentTypeError(f"{text!r} is not like lesion=lesion.nii.gz")
    return name.strip(), existing(mask)
