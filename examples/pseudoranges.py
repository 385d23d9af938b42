"""Raw GNSS pseudoranges in a city, as a part of the shipped robot.

A signal that bounces off a building only ever arrives late, so the outliers are one-sided. A weak signal is
the more likely to have bounced.
"""

import numpy as np

from lookahead import Mixture, Normal, Sensor, Uniform
from lookahead.models.parts import Calibration, Reading, SensorPart, Setting

GLONASS = 4
DETOUR = Mixture([Normal(15, 10), Normal(45, 25), Normal(110, 50)], [0.45, 0.4, 0.15])  # metres


class Pseudorange(SensorPart):
    use, label, columns, needs = "pseudorange", "satellite", ("pseudorange",), ("x", "y")
    context_columns = dict.fromkeys(("x", "y", "z", "sagnac", "system", "cn0"))
    declares = (
        Setting("pseudorange.noise", 3.0, "Of a direct signal of 45 dB-Hz, m.", minimum=0.01, is_noise=True),
        Setting(
            "pseudorange.clock_noise",
            0.2,
            "How far the clock wanders in 1 s, m.",
            minimum=0.01,
            is_noise=True,
        ),
        Setting(
            "pseudorange.period", 2.0, "One epoch in so many seconds is used, of five a second.", minimum=0.2
        ),
    )
    started = None

    def calibrations(self):
        return [
            Calibration("z", 0.0, 2.0, drift=0.05),
            Calibration("clock", 0.0, 3e5, drift=self.settings["pseudorange.clock_noise"]),
            Calibration("clock_rate", 0.0, 300.0),
            Calibration("glonass_offset", 0.0, 100.0),
        ]

    def sensor(self):
        def sense(x, n, step):
            *satellite, seconds, is_glonass, direct_share, noise = step.context
            distance = np.sqrt(sum((x[axis] - at) ** 2 for axis, at in zip("xyz", satellite, strict=True)))
            clock = x["clock"] + x["clock_rate"] * seconds + is_glonass * x["glonass_offset"]
            return [distance + clock + np.where(n[0] < direct_share, noise * n[1], n[2])]

        return Sensor(sense, [Uniform(0, 1), Normal(0, 1), DETOUR], context=7)

    def read(self, event, source):
        (pseudorange,), (*satellite, sagnac, system, cn0), name, _ = super().read(event, source)
        self.started = event.time if self.started is None else self.started
        noise = self.settings["pseudorange.noise"] * 10 ** ((45 - cn0) / 40)
        direct_share = 1 / (1 + np.exp((38 - cn0) / 4))
        context = *satellite, event.time - self.started, float(system == GLONASS), direct_share, noise
        # A satellite's error lasts for seconds, so more of its readings would only claim too much.
        is_due = event.time % self.settings["pseudorange.period"] < 0.2
        return Reading((pseudorange - sagnac if is_due else None,), context, name)
