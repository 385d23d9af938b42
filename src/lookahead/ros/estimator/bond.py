"""The bond by which Nav2's lifecycle manager knows that a node lives: our end of bondcpp's protocol.

bondpy does not suit: it declares parameters on the node, and its heartbeat ends for good once the executor
has been too busy to hear the other end. Like Nav2's servers, we never give up on a silent manager.
"""

import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rclpy.duration import Duration

from lookahead.ros.direct import DirectSubscription
from lookahead.ros.messages import STEADY

try:
    from bond.msg import Status
except ImportError:
    Status = None

BOND_MISSING = (
    "the package bond is not installed, so Nav2's lifecycle manager would give up on this node: "
    "install it, or set the manager's bond_timeout to 0.0"
    if Status is None
    else ""
)
_TOPIC = "bond"  # shared by all the nodes of a namespace; a message's `id` names the node
_PERIOD_SECONDS, _TIMEOUT_SECONDS = 0.1, 4.0
_FAREWELL_SECONDS = 0.2


class Bond:
    """The publisher is made ahead of `kept`, as the manager waits only 2 s for the first heartbeat."""

    def __init__(self, node: Any, callback_group: Any) -> None:
        self._node, self._id = node, node.get_name()
        self._publisher = node.create_publisher(Status, _TOPIC, 5, callback_group=callback_group)

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Beats in a thread of its own and by the wall clock, and breaks the bond on leaving."""
        others, ending = DirectSubscription(self._node, Status, _TOPIC, 100), threading.Event()
        thread = threading.Thread(target=self._beat, args=(others, ending), name="bond", daemon=True)
        thread.start()
        try:
            yield
        finally:
            ending.set()
            thread.join()
            others.destroy()

    def destroy(self) -> None:
        self._node.destroy_publisher(self._publisher)

    def _beat(self, others: DirectSubscription, ending: threading.Event) -> None:
        instance, sister = str(uuid.uuid4()), None
        while not ending.is_set():
            active = True
            for status, _ in others.drain():
                if status.id != self._id or status.instance_id == instance:
                    continue
                if status.active:
                    sister, active = status.instance_id, True
                elif status.instance_id == sister:  # she breaks the bond, and waits for our answer
                    active = False
            self._publish(instance, active)
            ending.wait(_PERIOD_SECONDS)
        self._publish(instance, active=False)
        self._publisher.wait_for_all_acked(Duration(seconds=_FAREWELL_SECONDS))

    def _publish(self, instance: str, active: bool) -> None:
        status = Status(id=self._id, instance_id=instance, active=active)
        status.header.stamp = STEADY.now().to_msg()
        status.heartbeat_period, status.heartbeat_timeout = _PERIOD_SECONDS, _TIMEOUT_SECONDS
        self._publisher.publish(status)
