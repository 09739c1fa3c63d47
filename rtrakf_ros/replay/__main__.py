"""``python -m rtrakf_ros.replay`` is the ``rtrakf`` command."""

import sys

from rtrakf_ros.replay.command.cli import main

if __name__ == "__main__":
    sys.exit(main())
