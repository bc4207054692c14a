"""The difference of the means by generalised least squares, for a given covariance of x and y."""

from typing import NamedTuple

from pairperm._backends import Array
from pairperm._methods.shared.moments import SampleMoments


class Fit(NamedTuple):
    estimate: Array
    variance: Array  # V
    adjustment: Array  # J, which the pairs add to the difference of the unpaired means
    dx: Array
    dy: Array
    determinant: Array  # G


def variance_of_a_difference(sd_x: Array, sd_y: Array, one_minus_rho: Array) -> Array:
    variance, apart = 2 * one_minus_rho * sd_x, sd_x - sd_y
    variance *= sd_y
    apart *= apart
    variance += apart
    return variance


def generalised_least_squares(
    sample: SampleMoments, sd_x: Array, sd_y: Array, one_minus_rho: Array, b: Array | None = None
) -> Fit:
    """Fit x and y, or with b, x and b·y.

    V is a sum of terms that are not negative, so that it keeps its digits.
    """
    n1, n2, n3, rho = sample.n1, sample.n2, sample.n3, 1 - one_minus_rho
    nx, ny = n1 + n2, n1 + n3
    mean_y = sample.y_only.mean
    delta_x, delta_y = sample.x_paired.mean - sample.x_only.mean, sample.y_paired.mean - mean_y
    determinant = nx * ny - n2 * n3 * rho * rho
    dx, dy = n2 * delta_x, n3 * delta_y
    if sd_x is not sd_y:
        quotient = sample.ops.patched(sd_y / sd_x, sd_x == 0, 1.0)
        dx, dy = dx * quotient, dy / quotient
    if b is not None:
        sd_y, mean_y, delta_y, dx = (b * one for one in (sd_y, mean_y, delta_y, dx))
    adjustment = n1 * (ny * delta_x - nx * delta_y + rho * (dx - dy)) / determinant
    of_pairs = n1 * variance_of_a_difference(sd_x, sd_y, one_minus_rho)
    of_unpaired = one_minus_rho * (2 - one_minus_rho) * (n3 * sd_x * sd_x + n2 * sd_y * sd_y)
    estimate = sample.x_only.mean - mean_y + adjustment
    return Fit(estimate, (of_pairs + of_unpaired) / determinant, adjustment, dx, dy, determinant)
