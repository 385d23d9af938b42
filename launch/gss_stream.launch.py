"""The scenario in config/gss_stream.yaml."""

from lookahead.ros.scenario.launching import scenario_description


def generate_launch_description():
    return scenario_description("gss_stream")
