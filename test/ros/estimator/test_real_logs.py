"""Real robots' logs, published as standard messages, against a replay of the same files."""

import csv

import numpy as np
import pytest

from lookahead.cli.main import main
from lookahead.estimator.config import load_settings
from lookahead.recordings.csv_log import open_csv
from lookahead.ros.playback.csv_log import csv_playlist
from ros_robot import seconds

IN_FLIGHT = 50  # ranges: the log goes as fast as the estimator takes it, however loaded the machine is


@pytest.mark.parametrize(("log", "config"), [("plaza2", "plaza"), ("labyrinth", "labyrinth")])
def test_a_log_over_dds_gives_the_estimates_of_its_replay(network, shared, tmp_path, log, config):
    folder = shared / "data" / log
    assert main(["replay", str(folder), "--config", config, "--out", str(tmp_path / "out")]) == 0
    with (tmp_path / "out" / "estimates.csv").open() as file:
        replayed = {float(row["time"]): (float(row["x"]), float(row["y"])) for row in csv.DictReader(file)}

    network.node("estimator", config=config, history_length=30.0, max_delay=600.0)
    estimates, playlist = network.estimates(), csv_playlist(open_csv(folder), load_settings(config))
    publishers = {topic: network.publisher(kind, topic) for topic, kind in playlist.topics.items()}
    sent = 0
    for cue in playlist.cues():
        publishers[cue.topic].publish(cue.message)
        sent += cue.topic == "ranges"
        if cue.topic == "ranges" and sent % IN_FLIGHT == 0:
            estimates.first(lambda estimate, sent=sent: estimate.steps == sent, start=sent - 1)
    odometry = sum(cue.topic == "odom" for cue in playlist.cues())
    health = network.health("input odometry", lambda status: status.count("used") == odometry)
    assert health["filter"].count("dropped") == 0
    estimates.first(lambda estimate: estimate.steps == sent)

    live = {seconds(estimate): estimate.mean[:2] for estimate in estimates.all()}
    table, expected = ([(time, *place) for time, place in sorted(each.items())] for each in (live, replayed))
    np.testing.assert_allclose(table, expected, rtol=0, atol=1e-8)
