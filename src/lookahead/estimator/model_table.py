"""From the `model` setting to a `Model`: one that we ship, or the user's own."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from lookahead.errors import ModelError
from lookahead.estimator.inputs import declared_inputs
from lookahead.estimator.model_settings import model_file
from lookahead.model import Model
from lookahead.models.beacons import beacons
from lookahead.models.gss import gss
from lookahead.models.tag import tag
from lookahead.settings.schema import SettingError, Settings


def _gss(settings: Settings) -> Model:
    return gss(**settings.group("gss"))


def _tag(settings: Settings) -> Model:
    arguments = settings.group("tag")
    flat, size = arguments.pop("anchors"), arguments.pop("dimensions")
    if len(flat) % size or (size == 3 and not flat):
        raise SettingError(
            f"tag.anchors must have {size} numbers for each anchor, but has {len(flat)} in all"
        )
    if flat:
        arguments["anchors"] = [flat[start : start + size] for start in range(0, len(flat), size)]
    return tag(**arguments)


def _beacons(settings: Settings) -> Model:
    if "range.noise" not in settings:
        raise SettingError("the beacons model moves by a robot's odometry, so only an estimator can run it")
    inputs = declared_inputs(settings)
    uses = {source.use for source in inputs}
    return beacons(
        scale_error=settings["range.scale_error"],
        yaw_rate_bias=settings["odometry.yaw_rate_bias"],
        outlier_share=settings["range.outlier_share"],
        outlier_factor=settings["range.outlier_factor"],
        # A pose whose yaw says nothing is used as a position.
        sensors=uses - {"odometry"} | ({"position"} if "pose" in uses else set()),
        off_centre=any(source.offset[:2] != (0, 0) for source in inputs if source.use != "odometry"),
    )


MODELS: dict[str, Callable[[Settings], Model]] = {"gss": _gss, "tag": _tag, "beacons": _beacons}


def build_model(settings: Settings) -> Model:
    reference, arguments = settings["model"], settings.group("model_arguments")
    if reference != "beacons" and (settings.group("beacons") or settings.get("beacons_file")):
        raise SettingError(
            f"beacons are given, but the model is {reference or 'empty'}: set `model: beacons`"
        )
    if reference in MODELS:
        if arguments:
            raise SettingError(f"model_arguments are for your own model: {reference} has settings of its own")
        return MODELS[reference](settings)
    file = model_file(reference)
    if not file and ":" not in reference:
        raise SettingError(
            f"model must be one of {', '.join(MODELS)}, package.module:function or file.py, not {reference!r}"
        )
    if file and not Path(file).expanduser().is_file():
        raise SettingError(f"the model's file {file} does not exist")
    module_name, _, name = (reference, "", "model") if file == reference else reference.rpartition(":")
    try:
        module = _run_file(Path(file).expanduser()) if file else importlib.import_module(module_name)
        found = getattr(module, name)
        model = found if isinstance(found, Model) else found(**arguments)
    except (Exception, SystemExit) as error:
        raise ModelError(
            f"model {reference} failed{_place(error)}: {type(error).__name__}: {error}"
        ) from error
    if not isinstance(model, Model):
        raise ModelError(f"model {reference} must return a lookahead.Model, not {type(model).__name__}")
    return model


def _run_file(path: Path) -> ModuleType:
    specification = importlib.util.spec_from_file_location(f"lookahead_user_model_{path.stem}", path)
    assert specification and specification.loader
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    # As for a script: the file may import its neighbours.
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)
    specification.loader.exec_module(module)
    return module


def _place(error: BaseException) -> str:
    """The innermost line of the traceback that is the user's."""
    ours = (str(Path(__file__).parents[1]), "<", str(Path(importlib.__file__).parent))
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)
    ]
    return f" at {frames[-1].filename}:{frames[-1].lineno}" if frames else ""
