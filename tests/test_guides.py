"""The Python examples of doc/from_fit_dipole.rst run, and show what its text says."""

import re
from pathlib import Path
from textwrap import dedent

import matplotlib.pyplot as plt
import mne
import numpy as np

PAGE = Path(__file__).parents[1] / "doc" / "from_fit_dipole.rst"


def test_coming_from_fit_dipole(monkeypatch, cache_dir, tmp_path):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
    monkeypatch.setattr(plt, "show", lambda *args, **kwargs: None)
    monkeypatch.chdir(tmp_path)
    text, names = PAGE.read_text(encoding="utf-8"), {}
    with mne.use_log_level("warning"):
        for block in re.findall(r"code-block:: python\n((?:\n|    .*\n)+)", text):
            exec(dedent(block), names)
    plt.close("all")

    result, faint = names["result"], names["faint"]
    found = np.array([source.peak_position for source in result.sources])
    true = np.array([source.position for source in names["truth"]])
    assert len(found) == len(names["waveforms"].ch_names) == 2
    assert np.linalg.norm(found - true[::-1], axis=1).max() < 0.01
    assert result.order_probability(1, 0) > 0.9
    assert not faint.sources and names["guess"].sources[0].assumed == "best guess"
    fixed = names["seeded"].sources[0].peak_position
    assert np.linalg.norm(fixed - names["classical"].pos[0]) < 0.01
    assert (tmp_path / "spike.html").is_file()
