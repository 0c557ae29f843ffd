"""The bench's figures, as reStructuredText."""

from collections import Counter

import numpy as np

_CELL = ("modality", "case", "strength")


def table(title, header, rows):
    """Format a simple table under a heading; nothing if it has no rows."""
    if not rows:
        return ""
    rows = [[str(cell) for cell in row] for row in (header, *rows)]
    rule = ["=" * max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(c.ljust(len(r)) for c, r in zip(row, rule, strict=True)).rstrip()
        for row in (rule, rows[0], rule, *rows[1:], rule)
    ]
    return "\n".join([title, "-" * len(title), "", *lines, "", ""])


def tables(pool):
    standard = pool.where(condition="standard")
    ours = pool.where(method="ours")
    return "".join(
        [
            _errors("Errors, pooled", standard, ("modality", "method")),
            _errors("Errors by strength", standard, ("modality", "strength", "method")),
            _pooled_rates(standard),
            _errors("Errors in each cell", standard, (*_CELL, "method")),
            _regions("map", ours),
            _regions("own", ours),
            _timing(ours),
            _conditions(ours),
        ]
    )


def _errors(title, pool, keys):
    header = ["runs", "early (mm)", "peak (mm)", "early miss", "peak miss"]
    header += ["count right", "false alarm"]
    rows = [
        [*key, len(part)]
        + [_number(part.mean(f"{when} error")) for when in ("early", "peak")]
        + [_percent(part.mean(name)) for name in header[3:]]
        for key, part in _sorted(pool, keys)
    ]
    return table(title, [*keys, *header], rows)


def _pooled_rates(pool):
    rows = []
    for key, part in _sorted(pool, ("modality", "method")):
        for name in ("count right", "false alarm"):
            rows.append([*key, name, part.rate(name), "n/a", "n/a"])
        for region in ("early map", "peak map", "early own", "peak own"):
            if part.values(name := f"{region} covered"):
                rows.append(
                    [*key, name, part.rate(name), *_size_and_miss(part, region)]
                )
    header = ["modality", "method", "outcome", "rate (95% interval)", "cm³", "miss"]
    return table("Pooled rates, with median volumes", header, rows)


def _regions(kind, pool):
    keys = ("condition", *_CELL)
    rows = []
    for key, part in _sorted(pool, keys):
        if part.values("peak error"):
            rows.append(list(key))
            for region in (f"early {kind}", f"peak {kind}"):
                covered = _percent(part.mean(f"{region} covered"))
                rows[-1] += [covered, *_size_and_miss(part, region)]
    whose = {"map": "the whole map", "own": "the matched source"}[kind]
    header = [*keys, "early covered", "cm³", "miss", "peak covered", "cm³", "miss"]
    return table(f"Our 95% regions of {whose}", header, rows)


def _timing(pool):
    names = ["onset held", "onset miss", "right order", "wrong order"]
    rows = [
        [*key, _number(part.median("onset width"))]
        + [_percent(part.mean(name)) for name in names]
        for key, part in _sorted(pool.where(condition="standard"), _CELL)
        if part.values("onset miss")
    ]
    return table("Our onsets", [*_CELL, "median width (ms)", *names], rows)


def _conditions(pool):
    rows = []
    for key, part in _sorted(pool, ("condition", "modality")):
        codes = Counter(part.values("diagnostics")).most_common()
        rows.append(
            [*key, len(part)]
            + [_number(part.mean(f"{when} error")) for when in ("early", "peak")]
            + [_percent(part.mean("count right"))]
            + [", ".join(f"``{code}`` {n}" for code, n in codes) or "none"]
        )
    header = ["condition", "modality", "runs", "early (mm)", "peak (mm)", "count right"]
    return table("Our diagnostics, by condition", [*header, "runs with each"], rows)


def _size_and_miss(pool, region):
    when, kind = region.split()
    miss = f"{region} miss" if kind == "own" else f"{when} miss"
    return _number(pool.median(f"{region} volume")), _percent(pool.mean(miss))


def _sorted(pool, keys):
    return sorted(pool.split(*keys), key=lambda pair: pair[0])


def _number(value):
    return "n/a" if np.isnan(value) else f"{value:.1f}"


def _percent(value):
    return "n/a" if np.isnan(value) else f"{value:.0%}"
