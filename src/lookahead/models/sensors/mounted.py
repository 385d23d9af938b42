"""What sensors share that sit somewhere on a robot."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from lookahead.models.parts import Input, SensorPart
from lookahead.settings.schema import SettingError, Settings


class Mounted(SensorPart):
    needs: ClassVar[tuple[str, ...]] = ("x", "y")
    is_mounted = True

    def __init__(self, settings: Settings, inputs: Sequence[Input]) -> None:
        super().__init__(settings, inputs)
        # On the origin the heading stays out of the graph, which is then much cheaper.
        self.off_centre = any(source.offset[:2] != (0, 0) for source in self.inputs)
        self._may_be_off_centre = any(source.has_frame for source in self.inputs)

    def place(self, x: Any, forward: Any, left: Any) -> tuple[Any, Any]:
        """Where the sensor is in the map."""
        if not (self.off_centre or (self._may_be_off_centre and "yaw" in x)):
            return x["x"], x["y"]
        if "yaw" not in x:
            raise SettingError(f"the offset of inputs.{self.inputs[0].name} needs a state with a yaw")
        cos, sin = np.cos(x["yaw"]), np.sin(x["yaw"])
        return x["x"] + cos * forward - sin * left, x["y"] + sin * forward + cos * left


def poses_under(places: np.ndarray, yaws: np.ndarray, forward: float, left: float) -> np.ndarray:
    """The robot's poses (N, 3), from the sensor's places as complex numbers."""
    origins = places - np.exp(1j * yaws) * complex(forward, left)
    return np.column_stack([origins.real, origins.imag, yaws])
