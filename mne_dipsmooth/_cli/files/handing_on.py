"""``--region``, ``--contacts`` and ``--dicom``: read first, and written by result."""

from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path

from ..._atlas.subject import Anatomy
from ..._atlas.targets import Targets, read_targets
from ..._heads.forward.grid import is_coregistered, make_grid
from ..._heads.forward.model import HeadModel
from ..._heads.mri.dicom import Series
from ..._heads.mri.folder import subject_folder
from ..._heads.mri.template import SUBJECT, ensure_subject
from ..._io.dicom import read_own_series, write_series
from ..._io.tables import write_tsv
from ..._result import SmoothedDipoles
from ..._sources.queries.targets import contact_table, region_table
from .head import CommandHead


@dataclass(frozen=True)
class Handover:
    """What a result is compared with, and the series that it is burned into."""

    anatomy: Anatomy | None
    targets: Targets
    series: Series | None
    failures: list[Exception] = field(default_factory=list)

    def write(self, exports: Path, result: SmoothedDipoles) -> None:
        """Add to a result's exports. A failure waits, so that it costs no result."""
        try:
            self._write(exports, result)
        except Exception as error:
            self.failures.append(error)

    def raise_failure(self) -> None:
        """Tell of an export that failed, once the results are in their place."""
        for error in self.failures:
            raise RuntimeError(
                "The results and the report are written, but an export for --region, "
                f"--contacts or --dicom failed: {error}"
            ) from error

    def _write(self, exports: Path, result: SmoothedDipoles) -> None:
        record, (regions, contacts) = result._record, self.targets
        tables = {"regions": region_table(record, regions)} if regions else {}
        tables |= {"contacts": contact_table(record, contacts)} if contacts else {}
        for name, table in tables.items():
            distances = [x for x in table.columns if x.startswith("distance")]
            table[distances] *= 1e3
            table["source"] = table["source"].astype(object).fillna("first")
            write_tsv(
                exports / f"{name}.tsv",
                table.rename(columns={x: f"{x}_mm" for x in distances}),
            )
        if self.series is not None and self.anatomy is not None:
            write_series(
                exports / "dicom", record, self.anatomy, self.series, regions, False
            )


def read_handover(args: Namespace, head: CommandHead) -> Handover:
    """Read and check the files, so that a wrong one costs no analysis."""
    is_template = HeadModel.of(head.fwd).kind == "template"
    anatomy = None
    if head.anatomy["subject"] is not None:
        anatomy = Anatomy(subject_folder(**head.anatomy, purpose="--subject"))
    elif is_template and is_coregistered(make_grid(head.fwd)):
        anatomy = Anatomy(ensure_subject() / SUBJECT)
    targets = read_targets(
        anatomy, is_template, dict(args.region), args.contacts, args.contacts_frame
    )
    series = args.dicom and read_own_series(args.dicom, anatomy, is_template)
    return Handover(anatomy, targets, series)
