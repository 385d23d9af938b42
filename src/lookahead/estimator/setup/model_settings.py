"""The settings that choose and shape a model. A simulated sensor shares them with the estimator."""

from lookahead.settings.schema import Setting

_FAMILIES = ("gaussian", "laplace", "uniform")
_SCALE = "standard deviation (gaussian), scale b (laplace) or whole width (uniform)."

MODEL_SETTINGS = (
    Setting(
        "model",
        "gss",
        "`gss`, `tag`, `beacons`, `lidar`, `robot` (whatever its inputs need), "
        "or your function that returns a `Model`: "
        "`package.module:function` or `file.py:function` (`file.py` alone means its `model`). "
        "This runs code, so it is never live.",
        opens="code",
    ),
    Setting("model_arguments.*", "", "A keyword argument for your own model's function.", kind="any"),
    Setting(
        "random_seed", 0, "The same seed and data give the same estimates. -1: a fresh one.", -1, 2**63 - 1
    ),
    Setting("gss.transition_noise", "gaussian", "Family of the transition noise.", choices=_FAMILIES),
    Setting("gss.transition_scale", 3.0, f"Its {_SCALE}", 1e-9, 1e9, is_noise=True),
    Setting("gss.observation_noise", "uniform", "Family of the observation noise.", choices=_FAMILIES),
    Setting("gss.observation_scale", 0.1, f"Its {_SCALE}", 1e-9, 1e9, is_noise=True),
    Setting("tag.anchors", (), "The anchors' coordinates in one flat list. Empty: the model's own anchors."),
    Setting("tag.dimensions", 2, "Coordinates of each anchor in `tag.anchors`.", choices=(2, 3)),
    Setting("tag.range_noise", 0.05, "Standard deviation of a range, m.", 1e-9, 1e9, is_noise=True),
    Setting(
        "tag.motion_noise",
        0.25,
        "Standard deviation of a step's unforeseen motion, m.",
        1e-9,
        1e9,
        is_noise=True,
    ),
)
