"""Turn declared settings into a node's ROS parameters."""

import json
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter

from lookahead.errors import LookaheadError
from lookahead.estimator.config import load_settings
from lookahead.settings.schema import Schema, Setting, Settings

# Undeclared names must reach our callback, which knows the patterns and the nearest valid name.
NODE_OPTIONS = {"allow_undeclared_parameters": True, "automatically_declare_parameters_from_overrides": True}
_CONFIG = "A shipped config's name or a YAML file. Other parameters override it."
_RCLPY_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")
# Like the settings that open something, these reach code, so nobody on the network may choose them.
_READ_ONLY = ("model_arguments.*", "inputs.*.type")


def declare_settings(
    node: Any, schema: Schema, change: Callable[[dict[str, Any]], None] | None = None
) -> Settings:
    """Read the settings of a node made with NODE_OPTIONS, and declare each with its description and range.

    `change` gets every later change, and refuses it by raising LookaheadError. Without it, all are read-only.
    """
    given = {name: p.value for name, p in node.get_parameters_by_prefix("").items() if _is_ours(name)}
    for name in given:
        node.undeclare_parameter(name)
    config = str(given.pop("config", ""))
    settings = load_settings(config or None, given, schema=schema, node=node.get_name())

    descriptor = ParameterDescriptor(description=_CONFIG, read_only=True)
    node.declare_parameter("config", config, descriptor, ignore_override=True)
    for name, value in settings.items():
        if _is_ours(name):
            setting = settings.schema.find(name)
            descriptor = _describe(setting, read_only=change is None or _is_fixed(setting))
            node.declare_parameter(name, _as_parameter(value), descriptor, ignore_override=True)
    if settings.get("use_sim_time"):
        node.set_parameters([Parameter("use_sim_time", value=True)])

    def on_set(parameters: list[Any]) -> Any:
        changes = {p.name: p.value for p in parameters if _is_ours(p.name)}
        try:
            for name in changes:
                if _is_fixed(settings.schema.find(name)) or change is None:
                    raise LookaheadError(f"{name} is read-only: set it when starting the node")
            if changes and change is not None:
                change(changes)
        except LookaheadError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)
    return settings


def _is_fixed(setting: Setting) -> bool:
    return bool(setting.opens) or setting.name in _READ_ONLY


def _is_ours(name: str) -> bool:
    return name.partition(".")[0] not in _RCLPY_PARAMETERS


def _describe(setting: Setting, read_only: bool) -> Any:
    # Dynamic typing lets `1` stand for a float; the setting itself checks the value.
    descriptor = ParameterDescriptor(
        description=setting.description, read_only=read_only, dynamic_typing=True
    )
    if setting.choices:
        descriptor.additional_constraints = "one of " + ", ".join(map(str, setting.choices))
    low, high = setting.minimum, setting.maximum
    if low is not None and high is not None:
        if setting.kind == "int":
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        elif setting.kind == "float":
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(low), to_value=float(high))
            ]
    return descriptor


def _as_parameter(value: Any) -> Any:
    """A ROS parameter is a scalar or a flat list of one type. Anything else is shown as JSON."""
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple) and {type(item) for item in value} in ({float}, {int}, {str}, set()):
        return list(value) or ""  # ROS could not load an empty list from its own dump
    return json.dumps(value, default=str)
