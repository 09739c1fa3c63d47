"""Run the plant and the filter as two processes, and watch Q̂ and R̂ approach the truth."""

import os
import subprocess
import sys
from pathlib import Path

from rtrakf_ros.node.process import loopback_environment

STEPS = 10_000
TIME_LIMIT = 50  # s
PARAMETERS = Path(__file__).parent.parent / "config" / "filter.yaml"


def start(module: str, *arguments: str) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", f"rtrakf_ros.node.{module}", "--ros-args", *arguments]
    environment = os.environ | loopback_environment()
    return subprocess.Popen([*command, "-r", "__ns:=/rtrakf_demo"], env=environment)


def main() -> int:
    node = start("main", "--params-file", str(PARAMETERS))
    plant = start("plant", "-p", f"steps:={STEPS}")
    try:
        return plant.wait(TIME_LIMIT)
    except subprocess.TimeoutExpired:
        print(f"The filter gave fewer than {STEPS} estimates in {TIME_LIMIT} s.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        for process in (plant, node):
            process.terminate()
            process.wait()


if __name__ == "__main__":
    sys.exit(main())
