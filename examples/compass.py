"""A compass as a part of the shipped robot. Its bias, from the iron around it, is estimated."""

from lookahead import Normal, Sensor
from lookahead.models.parts import Calibration, SensorPart, Setting


class Compass(SensorPart):
    use = "compass"
    columns = ("heading",)
    needs = ("yaw",)
    declares = (Setting("compass.noise", 0.05, "Standard deviation of a heading, rad.", 1e-6, is_noise=True),)

    def calibrations(self):
        return [Calibration("compass_bias", mean=0.0, std=0.2)]

    def sensor(self):
        def sense(x, n, step):
            return [x["yaw"] + x["compass_bias"] + n[0]]

        return Sensor(sense, [Normal(0, self.settings["compass.noise"])], angles=[0])
