"""Sum the runs up, with a column for each method, case and modality."""

import numpy as np
import pandas as pd


def print_tables(runs):
    groups = runs.groupby(["case", "method", "modality"])
    columns = {key: summarise(x.dropna(axis=1, how="all")) for key, x in groups}
    print(pd.DataFrame(columns).round(2).to_string(na_rep=""))


def summarise(runs):
    """Return the figures of one column. A run with no source has a Dice of 0."""
    row = {"runs": len(runs)}
    if "overlaps" in runs:
        return row | {"Dice": np.mean(runs["overlaps"].tolist(), axis=0).max()}
    found, missed = runs[runs["n"] > 0], runs[runs["n"] == 0]
    row |= {"Dice": runs["dice"].mean(), "its standard error": runs["dice"].sem()}
    row |= {f"{n} source(s)": (runs["n"] == n).sum() for n in range(4)}
    row["strongest signal missed"] = missed["size"].max()
    if found.empty:
        return row
    row["Dice, if found"] = found["dice"].mean()
    if "dice_by_folds" in found:
        row["Dice, if found, by folds"] = found["dice_by_folds"].mean()
    row["active, of over 0.8"] = _sure(found, "")
    if runs["case"].iloc[0] in ("two", "twins"):
        row["the same, if two sources"] = _sure(found[found["n"] == 2], "")
        return row
    row |= _areas(found, "")
    if "spread" in found:
        onsets = found[found["spread"].notna()]
        spreads = onsets.loc[onsets["spread"] > 0, "spread"]
        row |= {"with an onset": len(onsets), "with a spread": len(spreads)}
        row["median spread (mm)"] = 1e3 * spreads.median()
        row["onset_Dice"] = onsets["onset_dice"].mean()
        row["the peak's Dice on the onset"] = onsets["peak_as_onset"].mean()
        row["onset_active, of over 0.8"] = _sure(onsets, "onset_")
        row |= _areas(onsets, "onset_")
    return row


def _sure(runs, prefix):
    total = runs[f"{prefix}sure"].sum()
    return runs[f"{prefix}sure_active"].sum() / total if total else np.nan


def _areas(runs, prefix):
    names = [prefix + x for x in ("area", "true", "low", "high")]
    area, true, low, high = (x for _, x in runs.reindex(columns=names).items())
    return {
        f"{prefix}bound only": area.isna().sum(),
        f"{prefix}factor": np.exp(np.log(area / true).abs().median()),
        f"{prefix}holds": true.between(low, high).mean(),
    }
