"""The difference of the means by generalised least squares, for a given covariance of x and y."""

from typing import NamedTuple

from pairperm._backends import Array
from pairperm._methods.shared.sample import Sample


class Fit(NamedTuple):
    estimate: Array
    variance: Array  # V
    adjustment: Array  # J, which the pairs add to the difference of the singles' means
    dx: Array
    dy: Array
    determinant: Array  # G


def generalised_least_squares(sample: Sample, sd_x: Array, sd_y: Array, gap: Array) -> Fit:
    """`gap` is 1 − ρ. V is a sum of terms that are not negative, so that it keeps its digits."""
    xp, n1, n2, n3, rho = sample.xp, sample.n1, sample.n2, sample.n3, 1 - gap
    nx, ny, quotient = n1 + n2, n1 + n3, xp.where(sd_x == sd_y, 1.0, sd_y / sd_x)
    delta_x = sample.x_paired.mean - sample.x_only.mean
    delta_y = sample.y_paired.mean - sample.y_only.mean
    determinant = nx * ny - n2 * n3 * rho * rho
    dx, dy = n2 * delta_x * quotient, n3 * delta_y / quotient
    adjustment = n1 * (ny * delta_x - nx * delta_y + rho * (dx - dy)) / determinant
    of_pairs = n1 * ((sd_x - sd_y) ** 2 + 2 * gap * sd_x * sd_y)
    of_singles = gap * (2 - gap) * (n3 * sd_x * sd_x + n2 * sd_y * sd_y)
    estimate = sample.x_only.mean - sample.y_only.mean + adjustment
    return Fit(estimate, (of_pairs + of_singles) / determinant, adjustment, dx, dy, determinant)
