import numpy as np

from adaptivetest._utils._elementary import exp_below_zero, softplus
from adaptivetest._utils._jit import kernel

POINTS = np.concatenate([np.linspace(-60, 0, 5001), -np.logspace(-300, 1, 200)])


@kernel
def both(points, exponentials, logarithms):
    for place, x in enumerate(points):
        exponentials[place], logarithms[place] = exp_below_zero(-abs(x)), softplus(x)


def values_at(points):
    answers = np.empty((2, len(points)))
    both(np.array(points), *answers)
    return answers


def test_they_have_numpys_values_to_13_digits():
    points = np.concatenate([POINTS, -POINTS])
    exponentials, logarithms = values_at(points)
    np.testing.assert_allclose(exponentials, np.exp(-np.abs(points)), rtol=1e-13)
    np.testing.assert_allclose(logarithms, np.logaddexp(0, points), rtol=1e-13)


def test_far_out_they_stay_over_0_and_nan_stays_nan():
    exponentials, logarithms = values_at([-1e300, -np.inf, 1e300, np.nan])
    np.testing.assert_allclose(exponentials, [np.exp(-60)] * 3 + [np.nan], rtol=1e-13)
    np.testing.assert_allclose(logarithms, [np.exp(-60)] * 2 + [1e300, np.nan], rtol=1e-13)
