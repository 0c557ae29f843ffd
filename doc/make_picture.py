"""Draw the picture of the README and of the manual's first page."""

from pathlib import Path

from PIL import Image

from mne_dipsmooth import datasets, smooth_dipoles

head = datasets.make_demo_head(spacing=0.007)
evoked, _ = datasets.simulate_spike(head, rng=0)
result = smooth_dipoles(evoked, head.forward, head.cov, tmin=-0.072, rng=0)
figure = result.plot_maps(
    -0.012, source=1, subject=head.subject, subjects_dir=head.subjects_dir, show=False
)
path = Path(__file__).parent / "_static" / "spike.png"
figure.savefig(path, dpi=130)
# A palette keeps the file small.
Image.open(path).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(path)
