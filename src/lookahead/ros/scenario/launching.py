"""What the files in launch/ have in common."""

import shlex
import tempfile
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler, Shutdown
from launch.event_handlers import OnShutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from lookahead.ros.scenario.scenario import plan_scenario
from lookahead.settings.files import parse_assignments


def scenario_description(scenario: str | None = None) -> Any:
    """Launches a scenario's nodes. With no name here, the `scenario` argument gives it."""
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "scenario", default_value=scenario, description="A shipped scenario's name, or a YAML file."
            ),
            DeclareLaunchArgument("namespace", default_value="", description="For all the nodes."),
            DeclareLaunchArgument("set", default_value="", description="Such as 'particles=50 steps=1000'."),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context: Any) -> list[Any]:
    scenario, namespace, assignments = (
        LaunchConfiguration(name).perform(context) for name in ("scenario", "namespace", "set")
    )
    plans = plan_scenario(scenario, parse_assignments(shlex.split(assignments)))
    folder = tempfile.TemporaryDirectory(prefix="lookahead_")

    def on_exit(event: Any, _context: Any) -> Any:
        # A node that someone kills may be started again by hand; one that refuses its settings will not work.
        return Shutdown(reason="a node refused its settings") if event.returncode == 2 else None

    return [
        RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup())),
        *(
            Node(
                package="lookahead_pf",
                executable=plan.kind,
                name=plan.name,
                namespace=namespace,
                parameters=[
                    {"config": ParameterValue(str(plan.write_config(Path(folder.name))), value_type=str)}
                ],
                remappings=list(plan.remappings),
                output="screen",
                on_exit=Shutdown(reason="the scenario has ended") if plan.kind == "scorer" else on_exit,
            )
            for plan in plans
        ),
    ]
