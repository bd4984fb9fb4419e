"""Estimate each curve's noise from the curve itself, as sigma^2 = (relative I)^2 + floor^2."""

import numpy as np

from station.extraction.arrays import Floats, masked_median, pick, row_dot
from station.extraction.screening import Points, left_share

LEAST_RELATIVE_NOISE = 1e-5  # no instrument does better, and it keeps the weights finite
OUTLIER = 9  # squared deviations count up to this many variances


def estimate_noise(
    points: Points, channel: Floats, offset: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """The relative noise and the noise floor, by maximum likelihood.

    Each point's departure from the baseline is compared with its neighbours', which removes what
    is smooth in the baseline's misfit and leaves the noise.
    """
    inverse = 1 / (channel + np.maximum(points.scatter, np.abs(offset))[:, None])
    departure = (points.i - channel - offset[:, None]) * inverse
    left = left_share(points.v)
    right = 1 - left
    squared = (departure[:, 1:-1] - left * departure[:, :-2] - right * departure[:, 2:]) ** 2

    usable = points.usable
    foot = pick(points.v, points.start) - 6 * scale
    counted = usable[:, :-2] & usable[:, 1:-1] & usable[:, 2:] & (points.v[:, 1:-1] > foot[:, None])
    left, right, power = left**2, right**2, inverse**2
    by_relative = (1 + left + right) * (channel * inverse)[:, 1:-1] ** 2
    by_floor = power[:, 1:-1] + left * power[:, :-2] + right * power[:, 2:]

    upper = np.arange(1, usable.shape[1] - 1) >= (points.start + points.count)[:, None] // 2 - 1
    typical = masked_median(squared, counted & upper) / 0.68
    relative = np.clip(typical, LEAST_RELATIVE_NOISE**2, 1)
    floor = points.scatter**2
    for _ in range(3):
        weight = counted / (relative[:, None] * by_relative + floor[:, None] * by_floor)
        excess = np.minimum(squared * weight, OUTLIER) * weight
        relative = relative * row_dot(by_relative, excess) / row_dot(by_relative, weight)
        relative = np.fmax(relative, LEAST_RELATIVE_NOISE**2)
        floor = floor * np.fmax(row_dot(by_floor, excess) / row_dot(by_floor, weight), 0.01)
    return np.sqrt(relative), np.sqrt(floor)
