"""Find the times, labels and durations in a table as people save it."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .._utils.messages import option
from .._utils.text import Line, decode, split_lines
from .review import COLUMNS
from .times import Cells, looks_like_time, unit_of

# A file may hold other events beside the most marks that are taken.
MAX_MARKS, _MAX_LINES, _MAX_BYTES = 100_000, 250_000, 100_000_000
_FIRST_LINES = 1000  # which tell the delimiter
_DELIMITERS = "\t;,|"
_UNIT = (
    r"(?:(?: in|,)? (?:[mμu]?s|m?secs?|(?:milli|micro)?seconds?|min(?:ute)?s?|samples?"
    r"|(?:hh )?mm ss(?: \w+)?))?"
)
# The first of these that a table has is its column of times.
_TIME_NAMES = [
    re.compile(rf"(?:(?:spike|event|mark|marker|ied) ?)?(?:{names}){_UNIT}")
    for names in (
        r"peak ?(?:time|latency)|peak(?= (?:in )?(?:m?s|sec))",
        r"onsets?(?: ?time)?",
        r"(?:clock |elapsed |start ?|date ?)?times?(?: ?stamp)?|start|begin|latency|t"
        r"|zeit|temps|tempo|tiempo|tijd|m?s|m?secs?|(?:milli)?seconds?",
        r"samples?(?: (?:number|index|no))?|position",
        r"time of day|date and time|clock|uhrzeit|heure|hora|ora",
    )
]
_LABEL_NAMES = [
    re.compile(names)
    for names in (
        r"trial ?type",
        r"(?:(?:spike|event|mark|marker) ?)?labels?|descriptions?|annotations?",
        r"(?:(?:spike|event|mark|marker) ?)?type|typ|tipo",
        r"(?:spike|event|mark|marker) ?name",
        r"events?|markers?|marks?|text|class|category|ereignis|evento",
        r"value|code",
    )
]
_DURATION_NAME = re.compile(rf"(?:duration|dur|length|dauer|duree|durata){_UNIT}")
_END_NAME = re.compile(rf"(?:end|stop|offset)(?: ?time)?{_UNIT}")
_NO_LABEL = re.compile(
    r"ch(?:an(?:nel)?s?)?(?: names?)?|electrodes?|kanal"
    r"|.*(?:patient|subject|participant|reader|reviewer|rater|user|author|file).*"
)
_ADD_HEADER = 'Put a line of column names above the marks, such as "time (s),label".'


@dataclass(frozen=True)
class Sheet:
    """A table of marks, still as text."""

    times: Cells
    labels: Cells
    durations: Cells = field(default_factory=dict)
    ends: Cells = field(default_factory=dict)
    review: list[Cells] = field(default_factory=list)  # the COLUMNS of a spikes.tsv
    unit: str | None = None  # of the times, if the header gives it
    duration_unit: str | None = None
    is_bids: bool = False  # its times count from the first sample
    is_from_mne: bool = False  # its dates count from MNE's idea of the start
    has_labels: bool = False  # else they are a guess, and may be anybody's name


def read_sheet(path: Path, time_column: str | None, encoding: str | None) -> Sheet:
    """Read a delimited text file, whatever its encoding, delimiter and title rows."""
    is_huge = path.stat().st_size > _MAX_BYTES
    if is_huge or max(map((data := path.read_bytes()).count, b"\n\r")) > _MAX_LINES:
        raise ValueError(
            f"It has over {_MAX_LINES:,} lines or {_MAX_BYTES // 10**6} MB, and the "
            f"limit is {MAX_MARKS:,} marks. Keep only the spikes, or only some of them."
        )
    text = decode(data, encoding)
    top = "".join(text.splitlines(keepends=True)[:_FIRST_LINES])
    for delimiters in (_DELIMITERS, " "):
        tops = {d: _from_header(split_lines(top, d), time_column) for d in delimiters}
        counts = {d: _n_times(lines, time_column) for d, lines in tops.items()}
        delimiter = max(delimiters, key=counts.__getitem__)
        # Spaces also split a name such as "Reaction time", which then heads nothing.
        if tops[delimiter] and (delimiter != " " or counts[delimiter]):
            lines = _from_header(split_lines(text, delimiter), time_column)
            return _with_header(lines, time_column, delimiter)
    if time_column is not None:
        raise ValueError(
            f"No column is named {time_column!r}. Check {option('time_column')}."
        )
    return _without_header(text)


def _name(cell: str) -> str:
    plain = unicodedata.normalize("NFKD", cell.casefold())
    plain = re.sub(r"[\u0300-\u036f]", "", plain)
    return " ".join(re.sub(r"[^\w,;|]|_", " ", plain).split())


def _find(header: list[str], patterns: Sequence[re.Pattern[str]]) -> list[int]:
    """Return the columns that match the first pattern that any matches."""
    for pattern in patterns:
        if found := [k for k, x in enumerate(header) if pattern.fullmatch(_name(x))]:
            return found
    return []


def _headed(header: list[str], chosen: str | None) -> list[int]:
    """Return the columns of this name; with none, those that are named as times."""
    if chosen is None:
        return _find(header, _TIME_NAMES)
    return [k for k, cell in enumerate(header) if _name(cell) == _name(chosen)]


def _from_header(lines: list[Line], chosen: str | None) -> list[Line]:
    """Drop the title rows. Nothing is left if no row names a column of times."""
    start, columns = len(lines), list[int]()
    for k, (_, cells) in enumerate(lines):
        if looks_like_time(_cell(cells, columns)):
            break
        is_units = k == start + 1 and _is_unit(_cell(cells, columns))
        # A title row such as "Onset;focal" gives way to a later header.
        if not is_units and not any(map(looks_like_time, cells)):
            if found := _headed(cells, chosen):
                start, columns = k, found
    return lines[start:]


def _n_times(lines: list[Line], chosen: str | None) -> int:
    """Count the times under a header, which the right delimiter makes the most."""
    if not lines:
        return -1
    columns = _headed(lines[0][1], chosen)
    return sum(looks_like_time(_cell(cells, columns)) for _, cells in lines)


def _is_unit(cell: str) -> bool:
    return len(_name(cell).split()) == 1 and unit_of(_name(cell)) is not None


def _is_remark(cells: list[str]) -> bool:
    """Tell a line that starts with # from a numbered row and a spreadsheet's error."""
    return bool(re.match(r"#(?!\d+$|[A-Z/0]+[!?]$|N/A$)", cells[0]))


def _with_header(lines: list[Line], chosen: str | None, delimiter: str) -> Sheet:
    header = lines[0][1]
    columns = _headed(header, chosen)
    if len(columns) > 1:
        both = " and ".join(repr(header[k]) for k in columns)
        raise ValueError(
            f"The times may be in {both}. Choose with {option('time_column')}."
        )
    time = columns[0]
    body = [x for x in lines[1:] if x[1] != header and not _is_remark(x[1])]
    if len(header) == 1:
        body = [(n, [cells[0].rstrip(";,"), *cells[1:]]) for n, cells in body]
    if body and _is_unit(_cell(body[0][1], [time])):
        units = body.pop(0)[1]
        header = [f"{x} {_cell(units, [k])}".strip() for k, x in enumerate(header)]
    for number, cells in body:
        if delimiter == "," and len(cells) > len(header):
            raise ValueError(
                f"Line {number} has {len(cells)} cells under {len(header)} column "
                "names. If it has decimal commas, separate the cells with semicolons."
            )
    # The first column that is named as one of labels, and is not empty.
    named = [k for x in _LABEL_NAMES for k in _find(header, [x])]
    named = [k for k in named if any(_cell(cells, [k]) for _, cells in body)]
    others = _find(header, [_NO_LABEL])
    label = named or [k for k in _word_columns(body) if k not in others]
    duration, end = _find(header, [_DURATION_NAME]), _find(header, [_END_NAME])
    if _TIME_NAMES[0].fullmatch(_name(header[time])):
        duration = end = []  # they describe the whole wave, not where its peak is
    names = [_name(cell) for cell in header]
    is_bids = delimiter == "\t" and names[time] == "onset" and "duration" in names
    kept = [_headed(lines[0][1], name) for name in COLUMNS]
    # Other tables may have a status and a group too, with meanings of their own.
    is_review = sum(map(bool, kept)) > (1 if lines[0][1][time] == "time_s" else 3)
    if is_review:
        label = named = _headed(lines[0][1], "label")
    return Sheet(
        times=_column(body, columns),
        labels=_column(body, label),
        durations=_column(body, duration),
        ends=_column(body, end),
        review=[_column(body, x) for x in kept if is_review],
        unit="s" if is_bids else unit_of(names[time]),
        duration_unit=unit_of(_cell(names, duration)),
        is_bids=is_bids,
        is_from_mne=header[:3] == ["onset", "duration", "description"],
        has_labels=bool(named),
    )


def _cell(cells: list[str], columns: list[int]) -> str:
    """Return the cell in the first of ``columns``; nothing if there is none."""
    text = cells[columns[0]] if columns and columns[0] < len(cells) else ""
    return "" if text.casefold() in ("n/a", "na", "nan", "null", "#n/a", "-") else text


def _column(body: list[Line], columns: list[int]) -> Cells:
    return {number: _cell(cells, columns) for number, cells in body}


def _word_columns(body: list[Line]) -> list[int]:
    def holds_words(k: int) -> bool:
        texts = [_cell(cells, [k]).lstrip("#") for _, cells in body]
        return 2 * sum(bool(x) and not looks_like_time(x) for x in texts) > len(texts)

    return list(filter(holds_words, range(max((len(x) for _, x in body), default=0))))


def _without_header(text: str) -> Sheet:
    """Read bare marks, if only one column can be their times."""
    for delimiter in "\t;|, ":
        body = [x for x in split_lines(text, delimiter) if not _is_remark(x[1])]
        while body and not any(map(looks_like_time, body[0][1])):
            title = body.pop(0)
            if len(body) and len(title[1]) == len(body[0][1]) > 1:
                raise ValueError(
                    f"None of the columns ({', '.join(title[1])}) is known to hold "
                    f"times. Name it with {option('time_column')}."
                )
        if body:
            break
    else:
        raise ValueError(f"It holds no times. {_ADD_HEADER}")
    words = _word_columns(body)
    columns = [k for k in range(len(body[0][1])) if k not in words]
    if len(columns) > 1:
        columns = [k for k in columns if _varies([_cell(x, [k]) for _, x in body])]
    if len(columns) != 1 or _may_be_two_columns([" ".join(x) for _, x in body]):
        raise ValueError(
            f"It is not clear which number of line {body[0][0]} "
            f"({delimiter.join(body[0][1])}) is the time. {_ADD_HEADER}"
        )
    return Sheet(_column(body, columns), _column(body, words))


def _varies(texts: list[str]) -> bool:
    """Tell whether a column is neither a constant nor a count of the rows."""
    counts = ([str(k + first) for k in range(len(texts))] for first in (0, 1))
    return len(set(texts)) > 1 and texts not in counts


def _may_be_two_columns(texts: list[str]) -> bool:
    """Tell "12,1" (a time and a code?) and "1,250" (a count and a time?) apart."""
    pairs = [text.split(",") for text in texts if re.fullmatch(r"\d+,\d+", text)]
    if len(pairs) < len(texts):
        return False
    before, after = map(list, zip(*pairs, strict=True))
    return not _varies(before) or not _varies(after) or max(map(len, after)) == 1
