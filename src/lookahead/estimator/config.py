"""A node's settings: the defaults, then a config, then what is set by hand."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lookahead.estimator.setup.declarations import ESTIMATOR
from lookahead.estimator.setup.user_code import code_file
from lookahead.settings.files import read_values
from lookahead.settings.schema import Schema, SettingError, Settings
from lookahead.shipped import shipped


def find_config(name_or_file: str | Path) -> Path:
    """A file of that name, or else the shipped config of that name."""
    path = Path(name_or_file).expanduser()
    if path.is_file():
        return path
    known = {config.stem: config for config in sorted(shipped("config").glob("*.yaml"))}
    name = str(name_or_file).removesuffix(".yaml")
    if name not in known:
        raise SettingError(f"config {str(name_or_file)!r} is neither a file nor one of {', '.join(known)}")
    return known[name]


def read_config(path: str | Path, node: str = "estimator", schema: Schema = ESTIMATOR) -> dict[str, Any]:
    """The values for one node, by dotted name. A file that they name is found from the config's folder."""
    values = read_values(path, node)

    def found(value: Any, opens: str) -> Any:
        if isinstance(value, list):
            return [found(item, opens) for item in value]
        is_file = isinstance(value, str) and value and (opens == "file" or code_file(value))
        return str(Path(path).resolve().parent / Path(value).expanduser()) if is_file else value

    return values | {
        each.name: found(values[each.name], each.opens)
        for each in schema
        if each.opens and each.name in values
    }


def load_settings(
    config: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    schema: Schema = ESTIMATOR,
    node: str = "estimator",
) -> Settings:
    """The defaults, then a config (a file or a shipped name), then the overrides."""
    settings = schema.resolve()
    if config is not None:
        path = find_config(config)
        values = read_config(path, node)
        try:
            settings = settings.updated(values)
        except SettingError as error:
            raise SettingError(f"{path}: {error}") from None
    return overridden(settings, overrides or {})


def overridden(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    """Asking for the bootstrap filter sets aside an earlier lookahead. Naming both at once is a mistake."""
    settings = settings.updated(overrides)
    if "filter" in overrides and settings["filter"] == "bootstrap":
        return settings.updated({name: "auto" for name in ("backend", "proposal") if name not in overrides})
    return settings
