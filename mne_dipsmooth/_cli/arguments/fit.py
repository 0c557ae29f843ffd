"""The arguments of ``fit``."""

from argparse import (
    ArgumentTypeError,
    Namespace,
)
from typing import Any

from .expect import add_expect, expect_conflict
from .head import add_head
from .shared import add_command, add_shared, conflict
from .values import (
    existing,
)

_FIT_EXAMPLE = """\
examples:
  mne-dipsmooth fit spike-ave.fif --cov spike-cov.fif --t1 T1.nii.gz --out results
  mne-dipsmooth fit audvis-ave.fif audvis-fwd.fif audvis-cov.fif --out auditory \\
      --condition "Left Auditory" --tmin 0 --tmax 0.2"""


def add_fit(commands: Any) -> None:
    """Add ``fit``."""
    parser = add_command(commands, "fit", "localise an averaged response", _FIT_EXAMPLE)
    parser.usage = "%(prog)s AVE [FWD COV] --out DIR [options]"
    parser.set_defaults(conflict=lambda x: conflict(x) or expect_conflict(x))
    add = parser.add_argument
    add("evoked", type=existing, metavar="AVE", help="an -ave.fif, or an -epo.fif")
    add("files", nargs="*", metavar="FWD COV", help="the same as --fwd and --cov")
    add(
        "--cov",
        type=existing,
        metavar="FILE",
        help="the noise covariance (default: the noise is measured in the baseline)",
    )
    add("--condition", help="its name or number, if AVE holds several")
    add_shared(
        parser,
        window=("that of AVE", "that of AVE"),
        baseline="that of AVE, else before --tmin",
    )
    add_head(parser)
    add_expect(parser)


def take_files(args: Namespace, files: list[str]) -> None:
    """Take the files after AVE for ``--fwd`` and ``--cov``."""
    if len(files) == 2 and args.fwd is None and args.cov is None:
        args.fwd, args.cov = map(existing, files)
    elif files:
        raise ArgumentTypeError("give either AVE FWD COV, or AVE with --fwd and --cov")
