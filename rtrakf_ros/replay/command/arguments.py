"""The command line's flags."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn, TypeVar

from rtrakf_ros.pipeline.withholding import Outage
from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables import ANGLE_UNITS, DATE_ORDERS
from rtrakf_ros.replay.survey import MODELS

Number = TypeVar("Number", int, float)

DECIMAL_MARKS = {"point": ".", "comma": ","}
_RECORDING = "a rosbag2 folder, an .mcap, .db3 or ROS 1 .bag file, or a CSV, TUM, GPX or NMEA file"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ReplayError(f"{message}; see {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    """Abbreviated flags are refused, since a later release could make them ambiguous."""
    main = _Parser(
        prog="rtrakf",
        description="A Kalman filter that learns its own noise, run on recordings without ROS.",
        epilog="To try it: rtrakf simulate --out example && rtrakf replay example --out result",
    )
    commands = main.add_subparsers(dest="command", required=True)
    for name, purpose, add_flags in (
        ("init", "write parameters for a recording, or for the running robot", _init_flags),
        ("replay", "filter recordings; get a report and tuned parameters", _replay_flags),
        ("info", "show what a recording holds that can be used", _info_flags),
        ("simulate", "write an example bag with truth", _simulate_flags),
        ("import", "turn robot_localization's parameters into ours", _import_flags),
        ("compile", "compile the kernels ahead, as for an image", lambda _command: None),
    ):
        add_flags(commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False))
    return main


def _init_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("recording", nargs="?", type=Path, metavar="RECORDING", help="default: the running robot")
    _new_file_flags(command)
    add(
        "--topic",
        action="append",
        default=[],
        metavar="NAME",
        help="use only this topic, whatever it looks like; may be repeated",
    )
    add("--truth", metavar="TOPIC", help="a topic that is no sensor, though it looks like one")
    add("--model", choices=MODELS, help="default: the one that suits the sensors")
    add("--seconds", type=_within(float, 1, 600), default=5.0, help="to listen for; default: 5")
    _table_flags(command)


def _replay_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("recordings", nargs="+", type=Path, metavar="RECORDING", help=_RECORDING)
    _output_flags(command, "folder for the results; with several recordings, a subfolder each")
    add("--params", type=Path, metavar="FILE", help="the node's parameter file (default: chosen)")
    add(
        "--set",
        action="append",
        default=[],
        type=_assignment,
        metavar="NAME=VALUE",
        help="set one parameter, such as model=constant_acceleration; may be repeated",
    )
    add(
        "--topic",
        action="append",
        default=[],
        metavar="NAME",
        help="topic to filter; repeat it to fuse several. INPUT:=NAME remaps one of --params",
    )
    add(
        "--truth",
        metavar="FILE_OR_TOPIC",
        help="true positions or states, to score the result against",
    )
    add(
        "--truth-offset",
        type=_within(float, -4e9, 4e9),
        default=0.0,
        metavar="S",
        help="seconds to add to the truth's stamps, such as -18 for GPS time",
    )
    add("--compare", metavar="TOPIC_OR_FILE", help="another filter's estimate, to set beside ours")
    add("--align", action="store_true", help="turn and shift the truth onto the estimate first")
    add("--smooth", action="store_true", help="also estimate each moment from the whole recording")
    add("--live", action="store_true", help="also score what the node would have published")
    add(
        "--withhold",
        action="append",
        default=[],
        type=_outage,
        metavar="SENSOR:START:END",
        help="leave a sensor or topic out, in seconds from the start; may be repeated",
    )
    add("--bag", action="store_true", help="also write the estimates as a rosbag2 (MCAP)")
    add("--jobs", type=_within(int, 1, 1024), default=1, metavar="N", help="recordings at a time")
    _table_flags(command)


def _info_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING", help=_RECORDING)
    _table_flags(command)


def _simulate_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    _output_flags(command, "folder of the new bag")
    add(
        "--model",
        choices=("constant_velocity", "planar", "inertial"),
        help="what the example suits: positions (default), a rover with GNSS, or a drone",
    )
    add("--duration", type=_within(float, 1, 1e6), metavar="S", help="default: 300; the others 90")
    add("--seed", type=_within(int, 0, 2**63), default=0, metavar="N", help="default: 0")


def _import_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("files", nargs="+", type=Path, metavar="EKF_YAML", help="also navsat_transform's, if apart")
    _new_file_flags(command)
    add("--node", metavar="NAME", help="import only this filter of several")
    add("--fix-topic", metavar="NAME", help="navsat_transform's NavSatFix (default: gps/fix)")


def _new_file_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--out", required=True, type=Path, metavar="FILE", help="the new parameter file")
    add("--overwrite", action="store_true", help="replace FILE if it exists")


def _output_flags(command: argparse.ArgumentParser, purpose: str) -> None:
    command.add_argument("--out", required=True, type=Path, metavar="DIR", help=purpose)
    command.add_argument("--overwrite", action="store_true", help="replace earlier results")


def _table_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("CSV files that do not speak for themselves").add_argument
    add(
        "--columns",
        action="extend",
        default=[],
        type=lambda text: [_assignment(part) for part in re.split(r",\s*(?=\w+\s*=)", text)],
        metavar="ROLE=NAME,...",
        help="columns by heading or number, as in t=1,x=East,y=North or y0=Angle,u0=Volts",
    )
    add("--time-unit", choices=("s", "ms", "us", "ns"), help="what the time column counts")
    add("--decimal", choices=tuple(DECIMAL_MARKS), help="the decimal mark")
    add("--date-order", choices=DATE_ORDERS, help="of day, month and year in 01/02/03")
    add("--angle-unit", choices=ANGLE_UNITS, help="of latitude and longitude; e7 is degrees × 10⁷")


def _assignment(text: str) -> tuple[str, str]:
    match = re.fullmatch(r"([^=]+?):?=(.*)", text, re.DOTALL)
    if match is None:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, got {text!r}")
    return match[1].strip(), match[2].strip()


def _outage(text: str) -> Outage:
    """An empty START is the recording's, and so is an empty END."""
    try:
        sensor, start, end = (part.strip() for part in text.rsplit(":", 2))
        outage = Outage(sensor, float(start or 0), float(end or math.inf))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected SENSOR:START:END in seconds, such as gnss:30:55, got {text!r}"
        ) from None
    if not 0 <= outage.start < outage.end:
        raise argparse.ArgumentTypeError(f"expected 0 <= START < END, got {text!r}")
    return outage


def _within(kind: Callable[[str], Number], low: float, high: float) -> Callable[[str], Number]:
    def number(text: str) -> Number:
        if not low <= (value := kind(text)) <= high:
            raise argparse.ArgumentTypeError(f"expected {low:g} to {high:g}, got {text}")
        return value

    return number
