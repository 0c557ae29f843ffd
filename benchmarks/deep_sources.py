"""What the grey-matter prior costs a deep source, and gains a cortical one.

Run ``python -m benchmarks.deep_sources``. One dipole of random orientation is
simulated on the template with 64 electrodes, and fitted on a coarser grid of the same
head: once taken as a template, and once as the person's own.
"""

import argparse

import mne
import numpy as np
from pandas import DataFrame

from mne_dipsmooth import DipolePrior, DipoleSmoother, make_template_forward
from mne_dipsmooth._atlas.naming import name_positions
from mne_dipsmooth._heads.forward.grid import make_grid
from mne_dipsmooth._heads.mri.labels import DEEP_LOBES
from mne_dipsmooth._heads.mri.segmentation import template_grey_matter
from mne_dipsmooth._heads.mri.template import SUBJECT, ensure_subject

SFREQ = 250.0
TIMES = np.arange(-75, 16) / SFREQ
NOISE = 1e-6  # V
SNR = 3.0  # RMS over the electrodes at the peak, against the noise


def choose_points(fwd, n_runs, rng):
    """Return points inside each structure, with the name of their lobe."""
    grey, places = template_grey_matter(), 1e3 * make_grid(fwd).mri_positions
    names = name_positions(grey, places, places)[grey.nearest(places)[1] < 1]
    kinds = {
        "thalamus": names[names["gyrus"] == "thalamus"],
        "brainstem": names[names["lobe"] == "brainstem"],
        "cortex": names[~names["lobe"].isin(DEEP_LOBES)],
    }
    return {kind: x.sample(n_runs, random_state=rng) for kind, x in kinds.items()}


def simulate(info, fwd, point, rng):
    """Return a pulse at one point, in white noise."""
    field = fwd["sol"]["data"][:, 3 * point : 3 * point + 3] @ rng.standard_normal(3)
    field *= SNR * NOISE / field.std()
    data = np.outer(field, np.exp(-0.5 * (TIMES / 0.016) ** 2))
    data += NOISE * rng.standard_normal(data.shape)
    return mne.EvokedArray(data, info, TIMES[0])


def score(result, fwd, position, truth):
    """Compare the leading source with the true position and region."""
    if not result.sources:
        return {"found": False}
    table = result.anatomy(subject=SUBJECT, subjects_dir=ensure_subject())
    lobes = table.groupby(["side", "lobe"])["probability"].sum()
    nearest = np.linalg.norm(fwd["source_rr"] - position, axis=1).argmin()
    region = result.credible_region()
    return {
        "found": True,
        "error_mm": 1e3 * np.linalg.norm(result.sources[0].peak_position - position),
        "volume_cm3": 1e6 * region.volume,
        "covered": region.mask[nearest],
        "true_lobe": lobes.get((truth.side, truth.lobe), 0.0),
        "lobe_right": lobes.idxmax() == (truth.side, truth.lobe),
        "sure_and_wrong": lobes.drop((truth.side, truth.lobe), errors="ignore").max()
        > 0.9,
        "at_edge": any(x.code == "source_at_edge" for x in result.diagnostics),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    mne.set_log_level("error")
    rng = np.random.default_rng(args.seed)
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info(names, SFREQ, "eeg")
    cov = mne.make_ad_hoc_cov(info, {"eeg": NOISE})
    fine, template = (make_template_forward(info, spacing=x) for x in (0.006, 0.007))
    own = template.copy()
    own["src"][0]["subject_his_id"] = SUBJECT
    priors = {"even": DipolePrior(location=np.ones(own["nsource"])), "grey": None}
    cases = [
        (kind, truth, simulate(info, fine, truth.Index, rng))
        for kind, points in choose_points(fine, args.runs, rng).items()
        for truth in points.itertuples()
    ]
    rows = []
    for head, fwd in {"template": template, "own": own}.items():
        for name, prior in priors.items():
            smoother = DipoleSmoother(info, fwd, cov, prior=prior)
            for kind, truth, evoked in cases:
                result = smoother.fit(evoked, tmin=-0.06, rng=rng)
                scores = score(result, fwd, fine["source_rr"][truth.Index], truth)
                rows.append({"head": head, "source": kind, "prior": name} | scores)
    table = DataFrame(rows).set_index(["head", "source", "prior"]).astype(float)
    how = {x: "median" if x.endswith(("mm", "cm3")) else "mean" for x in table}
    print(table.groupby(table.index.names).agg(how).round(2).to_string())


if __name__ == "__main__":
    main()
