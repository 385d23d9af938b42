"""In place of Nav2's localization_launch.py: `ros2 launch lookahead_pf nav2.launch.py map:=office.yaml`."""

from ament_index_python.packages import get_package_prefix
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue


def localisation(context):
    config, map_file, namespace, use_sim_time = (
        LaunchConfiguration(name).perform(context) for name in ("config", "map", "namespace", "use_sim_time")
    )
    clock = {"use_sim_time": use_sim_time.lower() in ("true", "1")} if use_sim_time else {}

    def node(package, executable, name, **parameters):
        return Node(
            package=package,
            executable=executable,
            name=name,
            namespace=namespace,
            parameters=[parameters | clock],
            remappings=[("/tf", "tf"), ("/tf_static", "tf_static")],  # as Nav2 has them
            output="screen",
        )

    config = ParameterValue(config, value_type=str)
    # Nav2's tools wait for a node called amcl.
    nodes = [node("lookahead_pf", "estimator", "amcl", config=config, nav2=True, autostart=not map_file)]
    if map_file:
        for package in ("nav2_map_server", "nav2_lifecycle_manager"):
            get_package_prefix(package)  # fails now if it is not installed, before the estimator has started
        map_file = ParameterValue(map_file, value_type=str)
        managed = {"autostart": True, "node_names": ["map_server", "amcl"]}
        nodes += [
            node("nav2_map_server", "map_server", "map_server", yaml_filename=map_file),
            node("nav2_lifecycle_manager", "lifecycle_manager", "lifecycle_manager_localization", **managed),
        ]
    return nodes


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "map", default_value="", description="A map's YAML file. Empty: start the estimator alone."
            ),
            DeclareLaunchArgument(
                "config", default_value="lidar", description="A shipped config's name, or a YAML file."
            ),
            DeclareLaunchArgument("namespace", default_value="", description="For the nodes, and for tf."),
            DeclareLaunchArgument("use_sim_time", default_value="", description="Overrides the config's."),
            OpaqueFunction(function=localisation),
        ]
    )
