"""From the settings to a `Model`, and to the parts that drive it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from lookahead.errors import ModelError
from lookahead.estimator.inputs import declared_inputs
from lookahead.estimator.setup.presets import PRESETS, WHOLE_MODEL
from lookahead.estimator.setup.user_code import blamed_on, code_file, load
from lookahead.maps.locator import Locator
from lookahead.model import Model
from lookahead.models.assembly import assemble, calibrations_of
from lookahead.models.gss import gss
from lookahead.models.parts import Input, MotionPart, SensorPart
from lookahead.models.planar import POSE_NAMES
from lookahead.models.sensors import SENSORS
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


MODELS: dict[str, Callable[[Settings], Model]] = {"gss": _gss, "tag": _tag}


class Parts(NamedTuple):
    model: Model
    motion: MotionPart
    sensors: list[SensorPart]

    @property
    def locator(self) -> Locator | None:
        return next((part.locator for part in self.sensors if part.locator), None)


def build_parts(settings: Settings) -> Parts:
    """The model, assembled from the parts that the inputs use."""
    preset = PRESETS.get(settings["model"], WHOLE_MODEL)
    if preset is not WHOLE_MODEL and settings.group("model_arguments"):
        raise SettingError(
            f"model_arguments are for your own model: {settings['model']} has settings of its own"
        )
    whole = [build_model(settings)] if preset is WHOLE_MODEL else []
    inputs = inputs_for(settings, whole[0].names if whole else POSE_NAMES)
    used = [kind for kind in dict.fromkeys(source.part for source in inputs) if issubclass(kind, SensorPart)]
    for kind in SENSORS:
        if (
            kind.places
            and kind not in (preset.sensor, *used)
            and (settings.group(kind.places) or settings[f"{kind.places}_file"])
        ):
            raise SettingError(
                f"{kind.places} are given, but no input is a {kind.use}: "
                "declare one" + f", or set `model: {kind.places}`" * (kind.places in PRESETS)
            )
    motion = preset.motion(settings, inputs, *whole)
    sensors = [preset.sensor(settings, inputs, *whole)] if preset.sensor else []
    with blamed_on("a part"):
        sensors += [kind(settings, inputs) for kind in used if kind is not preset.sensor]
        names = (*motion.prior, *(each.name for each in calibrations_of(motion, sensors)))
        for source in inputs:
            if not set(source.part.needs) <= set(names):
                raise SettingError(
                    f"inputs.{source.name} is used as {source.use}, which needs a state with "
                    f"{', '.join(source.part.needs)}; this one has {', '.join(names)}"
                )
        model = (
            whole[0]
            if whole and len(sensors) == 1
            else assemble(motion, sensors, [each.use for each in used])
        )
    return Parts(model, motion, sensors)


def inputs_for(settings: Settings, names: Sequence[str]) -> tuple[Input, ...]:
    """Those that are declared, and those that are implied if a state with these names can use them."""
    return tuple(
        each for each in declared_inputs(settings) if not each.is_implied or {*each.part.needs} <= {*names}
    )


def build_model(settings: Settings) -> Model:
    """A whole model: one that we ship, or the user's own."""
    reference, arguments = settings["model"], settings.group("model_arguments")
    if reference in PRESETS:
        raise SettingError(
            f"the {reference} model moves by a robot's odometry, so only an estimator can run it"
        )
    if reference in MODELS:
        if arguments:
            raise SettingError(f"model_arguments are for your own model: {reference} has settings of its own")
        return MODELS[reference](settings)
    if not code_file(reference) and ":" not in reference:
        known = ", ".join([*MODELS, *sorted(PRESETS)])
        raise SettingError(
            f"model must be one of {known}, package.module:function or file.py, not {reference!r}"
        )
    module, name = load(reference, "model")
    with blamed_on(f"model {reference}"):
        found = getattr(module, name or "model")
        model = found if isinstance(found, Model) else found(**arguments)
    if not isinstance(model, Model):
        raise ModelError(f"model {reference} must return a lookahead.Model, not {type(model).__name__}")
    return model
