"""Real nodes on a DDS domain of their own, and a probe node that talks to them."""

import json
import threading
import time
from contextlib import ExitStack

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Range

from lookahead.ros import processes
from lookahead.ros.direct import DirectClient, DirectSubscription, Waiter
from lookahead.ros.main import node_class
from lookahead.ros.messages import quaternion, stamp
from lookahead_pf.msg import Estimate, Observation

PATIENCE = 120.0  # seconds: a loaded machine with a cold kernel cache
DEEP = QoSProfile(depth=20_000)
FROM_THE_START = QoSProfile(depth=20_000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEACONS = {"a": [0.0, 0.0], "b": [10.0, 0.0], "c": [10.0, 8.0], "d": [0.0, 8.0]}
ROBOT = {"model": "beacons", **{f"beacons.{name}": place for name, place in BEACONS.items()}}


def until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what() if callable(what) else what}"
        time.sleep(0.01)
    return result


def ros_arguments(name=None, namespace=None, params_file=None, remap=None, **settings):
    words = [word for key, value in settings.items() for word in ("-p", f"{key}:={json.dumps(value)}")]
    for key, value in {"__node": name, "__ns": namespace, **(remap or {})}.items():
        words += ["-r", f"{key}:={value}"] if value else []
    return words + (["--params-file", str(params_file)] if params_file else [])


def stamped(message, time, frame=""):
    message.header.stamp, message.header.frame_id = stamp(time), frame
    return message


def posed(message, time, frame, x, y, yaw):
    pose = message.pose.pose
    pose.position.x, pose.position.y, pose.orientation = float(x), float(y), quaternion(yaw)
    return stamped(message, time, frame)


def odometry(time, x, y, yaw):
    return posed(Odometry(), time, "odom", x, y, yaw)


def fix(time, x, y, yaw, variance=0.0):
    message = posed(PoseWithCovarianceStamped(), time, "map", x, y, yaw)
    message.pose.covariance[[0, 7, 35]] = variance
    return message


def ranged(time, beacon, distance):
    return stamped(Range(range=float(distance)), time, beacon)


def observation(k, *values):
    return Observation(k=k, values=[float(value) for value in values])


class Heard:
    """All that has come on a topic."""

    def __init__(self, probe, kind, topic, qos):
        self._subscription, self._messages = DirectSubscription(probe, kind, topic, qos), []
        self._topic = topic

    def all(self):
        self._messages += [message for message, _ in self._subscription.drain()]
        return self._messages

    def next(self, condition=lambda _: True):
        """The first message from now on that meets the condition."""
        return self.first(condition, start=len(self.all()))

    def first(self, condition=lambda _: True, start=0):
        def found():
            nonlocal start
            fresh, start = self.all()[start:], len(self._messages)
            return next(filter(condition, fresh), None)

        return until(found, lambda: f"a message on {self._topic}; the last were {self._messages[-2:]}")


class Network(ExitStack):
    def __init__(self, probe, environment, folder):
        super().__init__()
        self.probe, self.environment, self._folder = probe, environment, folder
        self._clients, self._waiter = {}, Waiter(probe.context)
        self._diagnostics = self.listen(DiagnosticArray, "/diagnostics")
        self._started = 0

    def node(self, kind, **settings):
        """A node in this process, which is quicker to start than one in its own."""
        arguments = ["--ros-args", *ros_arguments(**settings)]
        return self.spin(
            node_class(kind)(context=self.probe.context, cli_args=arguments, enable_rosout=False)
        )

    def spin(self, node):
        executor = SingleThreadedExecutor(context=node.context)
        executor.add_node(node)
        stopping = threading.Event()

        def spin():
            while not stopping.is_set():
                executor.spin_once()

        def stop():
            executor.create_task(stopping.set)
            thread.join()
            node.destroy_node()
            executor.shutdown()

        thread = threading.Thread(target=spin, daemon=True)
        thread.start()
        self.callback(stop)
        return node

    def process(self, kind, **settings):
        return self.start(processes.node_command(kind, [*processes.QUIET, *ros_arguments(**settings)]))

    def start(self, command, **environment):
        """The process gets `output()`: all that it has printed."""
        self._started += 1
        log = self._folder / f"process_{self._started}.log"
        with log.open("w") as file:
            process = processes.start(command, self.environment | environment, stdout=file, stderr=file)
        process.output = log.read_text
        self.callback(lambda: (processes.stop([process]), print(process.output())))
        return process

    def listen(self, kind, topic, qos=DEEP):
        return Heard(self.probe, kind, topic, qos)

    def estimates(self, topic="estimate"):
        return self.listen(Estimate, topic, FROM_THE_START)

    def publisher(self, kind, topic, qos=DEEP):
        """Returns once somebody has subscribed."""
        publisher = self.probe.create_publisher(kind, topic, qos)
        until(publisher.get_subscription_count, f"a subscriber to {topic}")
        return publisher

    def call(self, kind, name, request=None):
        if name not in self._clients:
            self._clients[name] = DirectClient(self.probe, kind, name)
        until(self._clients[name].is_served, f"the service {name}")
        reply = self._clients[name].call(request or kind.Request(), PATIENCE, self._waiter)
        assert reply is not None, f"{name} did not answer"
        return reply

    def set(self, name, value, node="estimator"):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def transition(self, label):
        request = ChangeState.Request()
        request.transition.label = label
        return self.call(ChangeState, "estimator/change_state", request).success

    def health(self, name, condition=lambda _: True):
        """The next report in which the status of that name meets the condition, by the statuses' names."""

        def statuses(report):
            return {status.name.partition(": ")[2]: Status(status) for status in report.status}

        return statuses(
            self._diagnostics.next(lambda r: name in (all := statuses(r)) and condition(all[name]))
        )


class Status(dict):
    def __init__(self, status):
        super().__init__((pair.key, pair.value) for pair in status.values)
        self.level, self.message = status.level[0], status.message

    def count(self, *keys):
        return sum(int(self.get(key, 0)) for key in keys)
