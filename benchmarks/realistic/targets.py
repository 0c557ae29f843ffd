"""What our method is meant to reach, and whether it does."""

import operator

import numpy as np

from .tables import table

_SIGNS = {"≤": operator.le, "≥": operator.ge, "<": operator.lt, ">": operator.gt}
_OF_FIT_DIPOLE = {"early error": 0.6, "peak error": 0.5}
_HARDER = ("maxwell", "combined", "template", "patch", "mesial")
_REGIONS = ("early map", "peak map", "early own", "peak own")


def targets(pool):
    """Return the table of the targets that these runs can judge."""
    rows = []
    for (condition, modality), part in pool.split("condition", "modality"):
        if ours := part.where(method="ours"):
            checks = (
                _standard(part)
                if condition == "standard"
                else _special(condition, ours)
            )
            rows += [[condition, modality, *check] for check in checks]
    return table(
        "Targets", ["condition", "modality", "target", "found", "verdict"], rows
    )


def _standard(pool):
    ours = pool.where(method="ours")
    strong = ours.where(strength=50)
    for (method,), peer in pool.split("method"):
        if method != "ours":
            yield from _against(method, ours.shared_with(peer), peer.shared_with(ours))
    for region in _REGIONS:
        yield _rate(ours, f"{region} covered", "≥", 0.9)
    if ours[0].run.modality == "meg":
        one = strong.where(case="one")
        yield _median(one, "peak map volume", 2, "cm³", '"one" at 50: ')
    yield _rate(ours, "count right", "≥", 0.9)
    yield _rate(ours, "false alarm", "≤", 0.05)
    yield _rate(ours, "onset held", "≥", 0.85)
    yield _median(strong, "onset width", 16, "ms", "at 50: ")
    spread = strong.where(case="spread")
    yield _rate(spread, "right order", ">", 0.5, '"spread" at 50: ')
    yield _rate(spread, "wrong order", "≤", 0.05, '"spread" at 50: ')
    yield _rate(ours.where(case="both"), "either order", "≤", 0.15, '"both": ')


def _against(method, ours, peer):
    """Compare errors on the runs that both methods have."""
    for name, share in _OF_FIT_DIPOLE.items():
        sign, limit = ("≤", share) if method == "fit_dipole" else ("<", 1)
        own, other = ours.mean(name), peer.mean(name)
        n_runs = len(ours.values(name))
        found = f"{own / other:.2f} ({own:.1f} / {other:.1f} mm, {n_runs} runs)"
        yield _check(
            f"{name} / {method}'s {sign} {limit}", found, own / other, sign, limit
        )


def _special(condition, ours):
    if condition == "sphere":
        for (case,), part in ours.split("case"):
            yield _rate(part, "stays one", "≥", 0.9, f'"{case}": ')
    elif condition == "close":
        yield _rate(ours, "resolved", "≥", 0.9)
    else:
        for name in ("early map covered", "peak map covered"):
            if condition in _HARDER:
                yield _covered_or_diagnosed(ours, name)
            else:
                yield _rate(ours, name, "≥", 0.85)


def _covered_or_diagnosed(pool, name):
    """Ask that 85% of the sources are covered or come with a telling diagnostic."""
    safe = np.mean(
        [
            covered or scored.outcomes["diagnosed"][0]
            for scored in pool
            for covered in scored.outcomes[name]
        ]
    )
    # A diffuse map always covers, so show what the coverage is worth.
    when = name.split()[0]
    volume, miss = pool.median(f"{when} map volume"), pool.mean(f"{when} miss")
    found = f"{safe:.1%}; covered {pool.rate(name)}, {volume:.0f} cm³, {miss:.0%} miss"
    return _check(f"{name} or diagnosed ≥ 85%", found, safe, "≥", 0.85)


def _rate(pool, name, sign, limit, where=""):
    target = f"{where}{name} {sign} {limit:.0%}"
    return _check(target, pool.rate(name), pool.mean(name), sign, limit)


def _median(pool, name, limit, unit, where):
    value = pool.median(name)
    target = f"{where}median {name} ≤ {limit} {unit}"
    # Widths are differences of sample times, so they carry rounding error.
    return _check(target, f"{value:.1f} {unit}", round(value, 4), "≤", limit)


def _check(target, found, value, sign, limit):
    return target, found, "pass" if _SIGNS[sign](value, limit) else "FAIL"
