"""What users' programs rely on. released.txt may gain lines, but none may change or go."""

import argparse
import importlib
from pathlib import Path

from lookahead.backends.uxhw.program import CODES
from lookahead.cli.main import COMMANDS
from lookahead.ros.scenario.scenario import shipped_scenarios
from lookahead.shipped import shipped
from ros_network import ROBOT, until

RELEASED = Path(__file__).with_name("released.txt").read_text().splitlines()
OF_EVERY_NODE = ("rcl_interfaces/", "lifecycle_msgs/", "type_description_interfaces/", "tf2_msgs/")


def released(*kinds):
    lines = {line for line in RELEASED if line.split()[0] in kinds}
    assert lines
    return lines


def definitions():
    for path in (*shipped("msg").glob("*.msg"), *shipped("srv").glob("*.srv")):
        fields = (" ".join(line.partition("#")[0].split()) for line in path.read_text().splitlines())
        yield f"{path.suffix[1:]} {path.stem}: {', '.join(filter(None, fields))}"


def options():
    for name in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"lookahead.cli.{name}").add_arguments(parser)
        for action in parser._actions:
            for word in action.option_strings or [f"<{action.dest}>"]:
                yield f"command {name} {word}"
            if not action.option_strings:
                yield from (f"command {name} {choice}" for choice in action.choices or ())


def endpoints(probe):
    lookups = {
        "publishes": probe.get_publisher_names_and_types_by_node,
        "subscribes": probe.get_subscriber_names_and_types_by_node,
        "serves": probe.get_service_names_and_types_by_node,
        "calls": probe.get_client_names_and_types_by_node,
    }
    for node, namespace in probe.get_node_names_and_namespaces():
        for verb, lookup in lookups.items():
            for name, (kind, *_) in lookup(node, namespace) if node != "probe" else ():
                if not kind.startswith(OF_EVERY_NODE):
                    yield f"node {node} {verb} {name.removeprefix(namespace + '/')} {kind}"


def start_every_node(network):
    network.node("estimator", namespace="/robot", **ROBOT)
    network.node("robot", namespace="/robot", wait_for=["nobody"], **{"beacons.a": [0.0, 0.0]})
    network.node("coprocessor", namespace="/served")
    network.node("estimator", namespace="/served", backend="coprocessor", source="service")
    network.node("sensor", namespace="/served", source="service", wait_for=["nobody"])
    network.node("scorer", namespace="/served")
    network.node("estimator", namespace="/streamed")
    network.node("estimator", namespace="/lidar", config="lidar", nav2=True)


def test_messages_and_services_keep_their_fields():
    assert released("msg", "srv") <= set(definitions())


def test_a_programs_operations_keep_their_codes():
    assert released("operation") <= {f"operation {code} {name}" for code, name in enumerate(CODES)}


def test_commands_keep_their_options():
    assert released("command") <= set(options())


def test_scenarios_keep_their_names():
    assert released("scenario") <= {f"scenario {name}" for name in shipped_scenarios()}


def test_nodes_keep_their_topics_and_services_and_no_estimator_reads_the_truth(network):
    def missing():
        return released("node") - set(endpoints(network.probe))

    start_every_node(network)
    until(lambda: not missing(), missing)
    assert not any(line.startswith("node estimator subscribes truth") for line in endpoints(network.probe))
