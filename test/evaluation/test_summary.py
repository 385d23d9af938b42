"""stored/ holds files that release 1 wrote. Later releases must open them: add others, never change these."""

import json
from pathlib import Path

import pytest

STORED = Path(__file__).parent / "stored"


def shape(value):
    return {key: shape(item) for key, item in value.items()} if isinstance(value, dict) else type(value)


def test_a_stored_summary_replays_a_stored_bag_with_all_its_keys_and_columns(replayed):
    stored = json.loads((STORED / "summary.json").read_text())
    result = replayed(STORED / "beacon_robot", STORED / "summary.json")
    summary = result.summary
    assert stored.pop("settings").items() <= summary["settings"].items()
    assert shape(stored) == shape({key: summary[key] for key in stored})
    assert (summary["used"], summary["scored"], summary["warnings"]) == (stored["used"], stored["scored"], [])
    assert summary["rmse"] == pytest.approx(stored["rmse"], rel=0.5)
    state = ["x", "y", "yaw", "range_scale", "yaw_rate_bias"]
    columns = ["time", *(prefix + name for prefix in ("", "std_", "mode_") for name in state)]
    columns += ["ess", "log_evidence", "was_reset", "outlier", "input", "source", "k", "lost"]
    assert list(result.rows[0])[: len(columns)] == columns


def test_a_stored_bag_of_our_own_messages_replays_with_the_settings_beside_it(replayed):
    summary = replayed(STORED / "gss", STORED / "gss" / "settings.yaml").summary
    assert (summary["steps"], summary["scored"], summary["warnings"]) == (10, 10, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format_version": 2, "settings": {}}', "upgrade lookahead_pf"),
        ("[]", "is not the summary of a replay"),
        ('{"settings": ', "line"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(4),
)
def test_a_summary_from_a_later_release_or_a_broken_one_is_refused(tmp_path, refused, text, cause):
    (tmp_path / "summary.json").write_text(text)
    assert cause in refused("replay", STORED / "gss", "--config", tmp_path / "summary.json")
