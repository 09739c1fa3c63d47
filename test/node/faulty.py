"""Models with bugs, as a user might plug in."""

from rtrakf_ros.pipeline import MotionModel


class Fragile(MotionModel):
    """Fails after a gap of a second."""

    state_names = ("x", "y")

    def predict(self, x, dt, u):
        if 1 < dt < 1.15:
            raise KeyError("the model is broken")
        return x


class Nameless(Fragile):
    @property
    def state_names(self):
        raise KeyError("the model is broken")
