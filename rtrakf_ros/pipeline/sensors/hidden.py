"""States that the filter estimates and does not publish, so that the published ones stay put."""

from collections.abc import Hashable

from rtrakf_ros.core import NoiseBlock


class HiddenStates:
    """Hands out the states after the published ones, and the noise axes after the model's.

    Attributes:
        sigma: The standard deviation of each state before any measurement.
        drift: How far each wanders in one second.
        blocks: The noise that is learned for them.

    """

    def __init__(self, first_state: int, first_axis: int) -> None:
        self._first_state, self.axes = first_state, first_axis
        self._states: dict[Hashable, int] = {}
        self.sigma: list[float] = []
        self.drift: list[float] = []
        self.blocks: list[NoiseBlock] = []

    def state(self, key: Hashable, sigma: float, drift: float = 0.0) -> int:
        """Return the state of this key, which is new unless another sensor shares it."""
        if key not in self._states:
            self._states[key] = self._first_state + len(self.sigma)
            self.sigma.append(sigma)
            self.drift.append(drift)
        return self._states[key]

    def noise(self, block: NoiseBlock, size: int) -> list[int]:
        """Add a process block, and return its columns in a transition's `noise_input`."""
        self.blocks.append(block)
        self.axes += size
        return list(range(self.axes - size, self.axes))
