"""The scenario in config/lidar_robot.yaml."""

from lookahead.ros.scenario.launching import scenario_description


def generate_launch_description():
    return scenario_description("lidar_robot")
