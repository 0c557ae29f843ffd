"""``--region``, ``--contacts`` and ``--dicom``: read first, and written by result."""

from argparse import Namespace
from pathlib import Path

from pandas import DataFrame

from ..._atlas.subject import Anatomy
from ..._atlas.targets import read_targets
from ..._io.dicom import read_own_series, write_series
from ..._io.tables import write_tsv
from ..._sources.queries.targets import contact_table, region_table
from ..._sources.record import Record


class Handover:
    """The files, which are checked at once so that a wrong one costs no analysis."""

    def __init__(
        self, args: Namespace, anatomy: Anatomy | None, is_template: bool
    ) -> None:
        self._regions, self._contacts = read_targets(
            anatomy, is_template, dict(args.region), args.contacts, args.contacts_frame
        )
        self._series = args.dicom and read_own_series(args.dicom, anatomy, is_template)
        self._anatomy = anatomy
        self.failure: Exception | None = None

    def write(self, exports: Path, record: Record) -> None:
        """Add to a result's exports. A failure waits, so that it costs no result."""
        regions, contacts, series = self._regions, self._contacts, self._series
        try:
            if regions:
                _write_table(exports / "regions.tsv", region_table(record, regions))
            if contacts:
                _write_table(exports / "contacts.tsv", contact_table(record, contacts))
            if series is not None and self._anatomy is not None:
                folder = exports / "dicom"
                write_series(folder, record, self._anatomy, series, regions, False)
        except Exception as error:
            self.failure = self.failure or error


def _write_table(path: Path, table: DataFrame) -> None:
    distances = [x for x in table.columns if x.startswith("distance")]
    table[distances] *= 1e3
    table["source"] = table["source"].astype(object).fillna("first")
    write_tsv(path, table.rename(columns={x: f"{x}_mm" for x in distances}))
