"""How the filter does on robots that nobody chose: `python -m benchmarks.fleet [SECTION...]`."""

import argparse
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

from benchmarks.fleet import faults, flying, harm, rigs

# Robots with lower numbers were in view while the filter was designed.
FIRST_ROBOT = 1000


def ground(pool, numbers):
    harm.print_trials(list(pool.map(harm.trial, numbers)))


def in_3d(pool, numbers):
    flying.print_trials(list(pool.map(flying.trial, numbers)))


SECTIONS = {
    "ground": ground,
    "3d": in_3d,
    "blemishes": faults.print_blemished,
    "faults": faults.print_faulty,
    "rigs": rigs.print_rigs,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--robots", type=int, default=84, help="for each section (default 84)")
    parser.add_argument("--first", type=int, default=FIRST_ROBOT, help="the first robot's number")
    parser.add_argument("--jobs", type=int, help="processes (default: one per core)")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    numbers = range(arguments.first, arguments.first + arguments.robots)
    with ProcessPoolExecutor(arguments.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        for section in arguments.sections or SECTIONS:
            SECTIONS[section](pool, numbers)


if __name__ == "__main__":
    main()
