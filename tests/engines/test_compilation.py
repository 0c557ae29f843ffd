"""How kernels are compiled, and what an import costs."""

import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mne_dipsmooth._utils import jit


def _double(x):
    return 2 * x


def test_kernels_run_where_nothing_can_be_cached(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(_double)
    assert_array_equal(jit.kernel(_double)(np.arange(3)), [0, 2, 4])


def test_compilation_is_announced_once_and_a_cache_hit_never(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    for expected in (["compiling"], []):
        said = []
        with jit.announcing_compilation(lambda said=said: said.append("compiling")):
            kernel = jit.kernel(_double)
            assert (kernel(1), kernel(1.5)) == (2, 3)
        assert said == expected


def test_import_is_light():
    code = "import sys, mne_dipsmooth; print({'numba', 'matplotlib'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"
