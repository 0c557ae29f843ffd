"""What ``fit``, ``spikes`` and ``seizures`` do before and after their smoother."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
from pandas import DataFrame

from .._atlas.regions import region_points
from .._atlas.subject import Anatomy
from .._heads.forward.grid import is_coregistered, make_grid
from .._heads.forward.model import HeadModel
from .._heads.mri.template import SUBJECT, ensure_subject
from .._inputs.expected import ExpectedSource
from .._io.tables import source_table
from .._report.build import write_page
from .._report.preparation import Preparation
from .._result import SmoothedDipoles
from .console import say
from .files.handing_on import Handover
from .files.head import choose_head
from .files.inputs import kept_channels
from .output import EXPORTS, REPORT, RESULT, write_outputs


class Analysis:
    """The head that a command works on, and the files that it writes."""

    def __init__(
        self, args: Namespace, data: mne.io.BaseRaw | mne.Evoked | mne.BaseEpochs
    ) -> None:
        self.args, self._data = args, data
        self.fwd, self.bem, self._own = choose_head(args, data)
        folder, is_template = self._own, HeadModel.of(self.fwd).kind == "template"
        if folder is None and is_template and is_coregistered(make_grid(self.fwd)):
            folder = ensure_subject() / SUBJECT
        self.anatomy = None if folder is None else Anatomy(folder)
        self._subject: dict[str, Any] = {}  # the same, as the public calls take it
        if folder is not None:
            self._subject = {"subject": folder.name, "subjects_dir": folder.parent}
        self._handover = Handover(args, self.anatomy, is_template)

    def options(self) -> dict[str, Any]:
        """Return the arguments that `smooth_dipoles` and `smooth_spikes` share."""
        args = self.args
        names = ("tmin", "tmax", "model_error", "position_error", "extent")
        known: dict[str, Any] = {"time": args.expect_time}
        known |= {} if args.expect_within is None else {"within": args.expect_within}
        return {name: getattr(args, name) for name in names} | {
            "baseline": tuple(args.baseline) if args.baseline else "auto",
            "expect": [
                ExpectedSource(near=self._near(x), mirrored=mirrored, **known)
                for places, mirrored in ((args.expect, False), (args.expect_pair, True))
                for x in places
            ],
            "keep_channels": kept_channels(args.keep_channels, self._data.ch_names),
            "n_jobs": args.jobs,
            "rng": args.seed,
        }

    def _near(self, place: Any) -> Any:
        """Look a region's name up in the command's own subject."""
        if isinstance(place, str) and place.lower() == "anywhere":
            return None
        if isinstance(place, str) and self._own:
            return region_points(place, make_grid(self.fwd), **self._subject)
        return place

    def save(self, result: SmoothedDipoles, folder: Path) -> None:
        """Write one result, with its exports."""
        folder.mkdir(exist_ok=True)
        result.save(folder / RESULT)
        result.export(folder / EXPORTS, **self._subject)
        self._handover.write(folder / EXPORTS, result._record)

    def source_rows(self, result: SmoothedDipoles, **first: Any) -> DataFrame:
        """Return a row for each source, or one if there is none, led by ``first``."""
        table = source_table(result._record, self.anatomy).astype(object)
        return DataFrame(first, range(max(len(table), 1))).join(table)

    def finish(
        self,
        write_results: Callable[[Path], None],
        results: Any,
        preparation: Preparation,
        **options: Any,
    ) -> None:
        """Put the results and their report in ``--out``."""
        args = self.args
        names = ("title", "note", "radiological", "contacts", "contacts_frame")
        options |= {name: getattr(args, name) for name in names} | self._subject
        options |= {"pdf": True, "regions": dict(args.region)}

        def write_report(fname: Path) -> None:
            write_page(results, fname, preparation, **options)

        write_outputs(args.out, args.overwrite, write_results, write_report)
        say(f"Report: {args.out / REPORT}")
        if error := self._handover.failure:
            raise RuntimeError(
                "The results and the report are written, but an export for --region, "
                f"--contacts or --dicom failed: {error}"
            ) from error
