"""Small programs as users wrote them against a release, with its public names only.

Each takes a seed and returns the RMS error of what it estimates. None may be edited once a
release's figure for it is recorded, and none shares code with the package or its benchmarks.
"""

import math

from . import flights, plants, robots

SEEDS = (0, 1)
FIRST = {
    "random_walk": plants.random_walk,
    "driven_oscillator": plants.driven_oscillator,
    "printed_method": plants.printed_method,
    "two_sensors": plants.two_sensors,
    "cart": plants.cart,
    "pendulum": plants.pendulum,
    "stock_robot": robots.stock_robot,
    "fiducial": robots.fiducial,
    "steering": robots.steering,
    "survey_grid": robots.survey_grid,
    "encoder_counts": robots.encoder_counts,
    "worn_wheels": robots.worn_wheels,
    "ceiling_beacons": robots.ceiling_beacons,
}
SECOND = {
    "smoothed_track": plants.smoothed_track,
    "late_receiver": robots.late_receiver,
    "drone": flights.drone,
    "drone_over_a_floor": flights.drone_over_a_floor,
}
BY_RELEASE = {"a251767": FIRST, "40fab20": FIRST | SECOND}
RESUMABLE = ("cart", "stock_robot", "fiducial", "drone_over_a_floor")
"""These can `save` what they have learned to a file, and `resume` from one."""


def error_of(program, **options):
    return math.sqrt(sum(program(seed, **options) ** 2 for seed in SEEDS) / len(SEEDS))
