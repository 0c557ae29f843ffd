"""Mesh geometry against exact answers, and the soundness of the template's shells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth._heads.mri.template import make_shells, read_scalp
from mne_dipsmooth._heads.surfaces.boundaries import Surface, make_outer_skull, remesh

OCTAHEDRON = Surface(
    np.r_[np.eye(3), -np.eye(3)],
    np.array(
        [[0, 1, 2], [1, 3, 2], [3, 4, 2], [4, 0, 2]]
        + [[1, 0, 5], [3, 1, 5], [4, 3, 5], [0, 4, 5]]
    ),
)


def test_rays_end_on_the_surface():
    mesh = remesh(OCTAHEDRON, np.array([0.1, -0.2, 0.05]), grade=2)
    assert_allclose(np.abs(mesh.rr).sum(axis=1), 1)
    with pytest.raises(ValueError, match="not closed"):
        remesh(Surface(OCTAHEDRON.rr, OCTAHEDRON.tris[:4]), np.zeros(3))


def test_nearest_on_a_face_an_edge_and_a_corner():
    points = np.array([[1, 1, 1], [0.2, 0.2, 0.2], [1, 1, 0], [0, 0, -3.0]])
    places, distances = OCTAHEDRON.nearest(points)
    assert_allclose(places, [[1 / 3] * 3, [1 / 3] * 3, [0.5, 0.5, 0], [0, 0, -1]])
    assert_allclose(distances, [2 / 3**0.5, -0.4 / 3**0.5, 0.5**0.5, 2])


def test_the_templates_shells_neither_touch_nor_fold():
    inner, outer, scalp = make_shells()
    for inside, outside in [(inner, outer), (outer, scalp)]:
        assert outside.nearest(inside.rr)[1].max() < -0.0025
        assert inside.nearest(outside.rr)[1].min() > 0.0025
    assert np.vecdot(inner.normals(), outer.normals()).min() > 0.8
    assert np.abs(read_scalp().nearest(scalp.rr)[1]).max() < 1e-3
    assert scalp.rr[:, 2].min() < -0.15  # the chin
    with pytest.raises(ValueError, match="through the scalp"):
        make_outer_skull(Surface(1.3 * inner.rr, inner.tris), scalp)
