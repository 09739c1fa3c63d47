"""The one place that decides which sensor to believe."""

from collections.abc import Iterator

from rtrakf_ros.core import Estimate, ExtendedTransition, Matrix
from rtrakf_ros.core.gate import Ruling, Surprise
from rtrakf_ros.pipeline.health.standby import Standby
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.navigator import Navigator, Parts
from rtrakf_ros.pipeline.sensors import Sensor


class Referee:
    """Sees every measurement in the order of the stamps, before and after its step."""

    navigator: Navigator

    def __init__(self, parts: Parts, ledger: Ledger) -> None:
        self._standby = Standby(parts.sensors)

    def begin(self, navigator: Navigator) -> None:
        """Follow a new run of the state. What is known of the sensors stays."""
        self.navigator = navigator

    def screen(self, sensor: Sensor, stamp: int, reading: Reading) -> Reading:
        """Return the reading with NaN for what is withheld, or raise MessageError."""
        return self._standby.screen(sensor, stamp, reading[0]), reading[1]

    def motion(self, transition: ExtendedTransition, stamp: int) -> ExtendedTransition:
        """Return the transition up to a stamp. Forecasts ask too, so it changes nothing."""
        return transition

    def judge(self, sensor: Sensor, stamp: int, surprise: Surprise) -> Ruling:
        """Decide on a measurement that did not pass the gate."""
        return self.navigator.excuse(sensor, surprise) or Ruling(surprise.verdict)

    def note(self, sensor: Sensor, stamp: int, estimate: Estimate) -> None:
        """Take note of a measurement's result."""

    def widen(self, P: Matrix, stamp: int) -> Matrix:
        """Return the published covariance with what is in dispute."""
        return P

    def complaints(self, sensor: str) -> Iterator[str]:
        """Say what the other sensors show to be wrong with one."""
        return self._standby.complaints(sensor)
