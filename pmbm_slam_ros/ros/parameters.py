"""The one definition of the parameters, as ROS parameters with descriptions and ranges."""

import sys
from collections.abc import Callable, Collection
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from pmbm_slam_ros.config.parsing import flatten
from pmbm_slam_ros.config.schema import Definition
from pmbm_slam_ros.config.values import checked_value, describe_range
from pmbm_slam_ros.errors import InputError

Define = Callable[[str], Definition | None]


def given_values(node: Node) -> dict[str, Any]:
    """All that was given at the start, misspelt names included. rclpy has no public way to list them.

    `ros2 param dump` writes `null` for a parameter that is not set, and rcl reads that as text.
    """
    return {name: given.value for name, given in node._parameter_overrides.items() if given.value != "null"}


def declare(node: Node, values: Any, define: Define, changeable: Collection[str] = ()) -> None:
    """Declare each of the checked `values`. All but the `changeable` are read-only."""
    declarations = []
    for name, value in flatten(values).items():
        definition = define(name)
        assert definition is not None
        descriptor = _descriptor(definition)
        descriptor.read_only = name not in changeable
        # Only so may a parameter be unset, or a number be changed to `1` for `1.0`.
        descriptor.dynamic_typing = value is None or (name in changeable and definition.type is float)
        declarations.append((name, list(value) if isinstance(value, tuple) else value, descriptor))
    node.declare_parameters("", declarations, ignore_override=True)


def follow_changes(node: Node, define: Define, apply: Callable[[dict[str, Any]], None]) -> None:
    """Check each request to change our parameters, and pass the sound ones to `apply`."""

    def on_request(parameters: list[Parameter]) -> SetParametersResult:
        try:
            apply(
                {
                    parameter.name: checked_value(parameter.name, parameter.value, definition)
                    for parameter in parameters
                    if (definition := define(parameter.name)) is not None
                }
            )
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_request)


def _descriptor(definition: Definition) -> ParameterDescriptor:
    rule = definition.rule
    descriptor = ParameterDescriptor(description=rule.meaning)
    if rule.choices:
        descriptor.additional_constraints = "One of " + ", ".join(rule.choices)
    elif definition.type is int:
        low, high = int(max(rule.low, -(2**63))), int(min(rule.high, 2**63 - 1))
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
    elif definition.type is float and not rule.allows_infinity:
        largest = sys.float_info.max
        bounds = FloatingPointRange(
            from_value=float(max(rule.low, -largest)), to_value=float(min(rule.high, largest))
        )
        descriptor.floating_point_range = [bounds]
    elif definition.type is float:
        descriptor.additional_constraints = describe_range(rule)
    elif definition.type is tuple:
        descriptor.additional_constraints = f"{rule.length} numbers, each {describe_range(rule)}"
    return descriptor
