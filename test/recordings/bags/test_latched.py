from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore

from lookahead.recordings.bags.bag import Bag
from lookahead.recordings.bags.latched import TRANSFORMS_TYPE, static_transforms


def test_a_new_frame_holds_from_the_start_a_changed_one_from_its_time_and_a_repeat_not_at_all(tmp_path):
    store = get_typestore(Stores.LATEST)
    make = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    messages = [{"front": 1.0}, {"front": 1.0}, {"front": 1.0, "rear": -1.0}, {"front": 2.0}, {"front": 1.0}]
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        connection = writer.add_connection("/tf_static", TRANSFORMS_TYPE, typestore=store)
        for time, places in enumerate(messages):
            header = make["Header"](store.types["builtin_interfaces/msg/Time"](time, 0), "base_link")
            links = [
                make["TransformStamped"](
                    header, child, make["Transform"](make["Vector3"](x, 0, 0), make["Quaternion"](0, 0, 0, 1))
                )
                for child, x in places.items()
            ]
            writer.write(connection, time, store.serialize_cdr(make["TFMessage"](links), TRANSFORMS_TYPE))
    with Bag(tmp_path / "bag") as bag:
        groups = static_transforms(bag, list(bag.counts))
    assert [sorted(record.received for record in group) for group in groups] == [[0, 2], [3, 4]]
