"""Raw GNSS pseudoranges in a city, as a part of the shipped robot.

A signal that bounces off a building only ever arrives late, so the outliers are one-sided. A weak signal is
the more likely to have bounced, so its noise is wider.
"""

import numpy as np

from lookahead import Mixture, Normal, Sensor
from lookahead.models.parts import Calibration, Reading, SensorPart, Setting

GLONASS = 4
DIRECT_OR_LATE = Mixture([Normal(0, 1), Normal(3, 3), Normal(12, 10)], [0.6, 0.3, 0.1])


class Pseudorange(SensorPart):
    use, label, columns, needs = "pseudorange", "satellite", ("pseudorange",), ("x", "y")
    context_columns = dict.fromkeys(("x", "y", "z", "sagnac", "system", "cn0"))
    declares = (
        Setting("pseudorange.noise", 5.0, "Of a direct signal of 45 dB-Hz, m.", minimum=0.01, is_noise=True),
        Setting(
            "pseudorange.clock_noise",
            1.0,
            "How far the clock wanders in 1 s, m.",
            minimum=0.01,
            is_noise=True,
        ),
    )
    started = None

    def calibrations(self):
        return [
            Calibration("z", 0.0, 5.0, drift=0.1),
            Calibration("clock", 0.0, 3e5, drift=self.settings["pseudorange.clock_noise"]),
            Calibration("clock_rate", 0.0, 300.0),
            Calibration("glonass_offset", 0.0, 100.0),
        ]

    def sensor(self):
        def sense(x, n, step):
            *satellite, seconds, is_glonass, noise = step.context
            distance = np.sqrt(sum((x[axis] - at) ** 2 for axis, at in zip("xyz", satellite, strict=True)))
            clock = x["clock"] + x["clock_rate"] * seconds + is_glonass * x["glonass_offset"]
            return [distance + clock + noise * n[0]]

        return Sensor(sense, [DIRECT_OR_LATE], context=6)

    def read(self, event, source):
        (pseudorange,), (*satellite, sagnac, system, cn0), name, _ = super().read(event, source)
        self.started = event.time if self.started is None else self.started
        noise = self.settings["pseudorange.noise"] * 10 ** ((45 - cn0) / 20)
        context = *satellite, event.time - self.started, float(system == GLONASS), noise
        return Reading((pseudorange - sagnac,), context, name)
