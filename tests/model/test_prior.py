"""The prior, per second and per step, and its share for one slot."""

from dataclasses import replace

import numpy as np
import plain_grid as plain
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth import DipolePrior
from mne_dipsmooth._model.prior import prior_per_step


@pytest.mark.parametrize(
    "prior, sfreq", [(DipolePrior(), 320), (DipolePrior.from_paper(1000), 1000)]
)
def test_values_of_the_paper(prior, sfreq):
    step = prior_per_step(prior, 1 / sfreq)
    found = step.birth, step.death, step.walk_sd, step.moment_sd
    assert_allclose(found, (1 / 100, 1 / 30, 0.005, 0.2))


def test_four_short_steps_make_one_long_one():
    short, long = (prior_per_step(DipolePrior(), x) for x in (0.001, 0.004))
    assert_allclose((1 - short.death) ** 4, 1 - long.death)
    assert_allclose((1 - short.birth) ** 4, 1 - long.birth)
    assert_allclose(4 * short.walk_sd**2, long.walk_sd**2)
    assert_allclose(4 * short.moment_sd**2, long.moment_sd**2)


@pytest.mark.parametrize("name", ["birth_rate", "death_rate", "moment_drift"])
@pytest.mark.parametrize("value", [1e-12, 1e6])
def test_extreme_rates_still_give_probabilities(name, value):
    problem = plain.with_dipoles(
        plain.tiny_problem(4, 6), [-1, 0, 0, 3, -1, -1], size=40
    )
    prior = prior_per_step(DipolePrior(**{name: value}), 0.004)
    posterior = plain.run(replace(problem, prior=prior))
    counts = posterior.count_probability
    assert min(counts.min(), posterior.intensity.min()) >= 0
    assert_allclose(counts.sum(1), 1)
    assert_allclose(posterior.intensity.sum(1), counts[:, 1], atol=1e-5)
    assert counts[1:3, 1].min() > 0.99


def test_prior_is_a_value():
    weights = np.array([1.0, 2.0])
    prior = DipolePrior(location=weights, strength_range=[1e-9, 1e-7])
    weights[0] = 5
    assert {prior} == {DipolePrior(location=[1, 2], strength_range=(1e-9, 1e-7))}
    with pytest.raises(AttributeError):
        prior.birth_rate = 1.0


@pytest.mark.parametrize(
    "name, value",
    [
        ("birth_rate", 0),
        ("birth_rate", "3"),
        ("death_rate", np.nan),
        ("diffusion", -1e-3),
        ("moment_drift", True),
        ("initial_count", np.inf),
        ("strength_range", (1e-6, 1e-9)),
        ("strength_range", 1e-6),
        ("strength_range", "wide"),
        ("location", [[1, 2]]),
        ("location", [0, 0]),
        ("location", [1, -1]),
        ("location", [1, np.nan]),
        ("location", "Left-Hippocampus"),
        ("location", {"lh": 1}),
    ],
)
def test_bad_values_are_refused_by_name(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        DipolePrior(**{name: value})
