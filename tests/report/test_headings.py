"""Real patients' discharges are headed with their side, or with none."""

import mne
import pytest

from mne_dipsmooth import make_spike_epochs, make_template_forward, smooth_spikes
from mne_dipsmooth._atlas.naming import name_points
from mne_dipsmooth._report.content import summary
from mne_dipsmooth._report.content.findings import list_findings

PATIENTS = {"generalised": 4, "left": 5, "right": 3}


@pytest.mark.parametrize(
    ("kind", "number"), [(x, k + 1) for x, n in PATIENTS.items() for k in range(n)]
)
def test_only_lateralised_discharges_get_a_side(
    kind, number, data_dir, cache_dir, monkeypatch
):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
    with mne.use_log_level("error"):
        raw = mne.io.read_raw(data_dir / f"discharges/{kind}-{number}-raw.fif")
        epochs = make_spike_epochs(raw)
        groups = smooth_spikes(epochs, make_template_forward(epochs.info), rng=0)
    finding, record = list_findings(groups)[0], groups[0].result._record
    names = name_points(record.grid, record.head_model, None)
    heading = summary.heading(finding, names).removeprefix("Group 1: ")
    has_no_side = heading.startswith(("widespread", "bilateral", "midline"))
    assert has_no_side == (kind == "generalised")
    if not has_no_side:
        said = heading if finding.main else summary.describe_absence(finding, names)[-1]
        assert kind in said and ({"left", "right"} - {kind}).pop() not in said
