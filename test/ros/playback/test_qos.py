import sys

import yaml
from mcap.reader import make_reader
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from std_msgs.msg import Int32

from lookahead.ros.scenario.record import Recorder
from ros_network import FROM_THE_START, until

OFFERED = {
    "held": QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL),
    "hasty": qos_profile_sensor_data,
    "plain": QoSProfile(depth=10),
}


def test_a_bag_carries_its_publishers_qos_and_is_played_with_it(network, tmp_path):
    probe, bag = network.probe, tmp_path / "bag"
    anything = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
    recorder = Recorder(probe, bag, dict.fromkeys(OFFERED, Int32), anything)
    publishers = [network.publisher(Int32, topic, qos) for topic, qos in OFFERED.items()]
    for publisher in publishers:
        publisher.publish(Int32(data=7))
    recorder.close()
    for publisher in publishers:
        probe.destroy_publisher(publisher)

    expected = {f"/{topic}": [(qos.reliability, qos.durability)] for topic, qos in OFFERED.items()}

    def policies(text):
        return [(offer["reliability"], offer["durability"]) for offer in yaml.safe_load(text)]

    with next(bag.glob("*.mcap")).open("rb") as file:
        channels = make_reader(file).get_summary().channels.values()
    assert {each.topic: policies(each.metadata["offered_qos_profiles"]) for each in channels} == expected
    information = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    topics = [each["topic_metadata"] for each in information["topics_with_message_count"]]
    assert {each["name"]: policies(each["offered_qos_profiles"]) for each in topics} == expected

    def played():
        found = {topic: probe.get_publishers_info_by_topic(topic) for topic in expected}
        return {t: [(i.qos_profile.reliability, i.qos_profile.durability) for i in found[t]] for t in found}

    until(lambda: not any(played().values()))
    network.start([sys.executable, "-m", "lookahead.cli", "play", str(bag), "--loop"])
    until(lambda: all(played().values()))
    assert played() == expected
    assert network.listen(Int32, "held", FROM_THE_START).first().data == 7
