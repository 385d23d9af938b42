"""Message definitions: from a bag, from the standard set, or from a generated class."""

from __future__ import annotations

import importlib.util
import re
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from lookahead.recordings.bags.storage import BagError, Channel
from lookahead.shipped import shipped

SEPARATOR = "=" * 80 + "\n"
_TYPE_NAME = re.compile(r"([A-Za-z]\w*)/(?:(msg|srv|action)/)?([A-Za-z]\w*)", re.ASCII)
_IDL_TO_MSG = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}


def full_type_name(name: str) -> str:
    """`nav_msgs/Odometry`, as ROS 1 and early ROS 2 write it, becomes `nav_msgs/msg/Odometry`."""
    match = _TYPE_NAME.fullmatch(name)
    return f"{match[1]}/{match[2] or 'msg'}/{match[3]}" if match else name


@cache
def message_class(name: str) -> Any:
    """The generated class of a type, or None. Only a package that ROS generated is ever imported."""
    match = _TYPE_NAME.fullmatch(full_type_name(name))
    if not match or match[2] != "msg":
        return None
    package = importlib.util.find_spec(match[1])  # finds a top-level package without running it
    folders = (package and package.submodule_search_locations) or ()
    if not any(next(Path(folder).glob("*rosidl_typesupport_c*"), None) for folder in folders):
        return None
    try:
        return getattr(importlib.import_module(f"{match[1]}.msg"), match[3], None)
    except ImportError:
        return None


def installed_definition(name: str) -> str:
    """The .msg text of an installed type followed by those that it uses, as rosbag2 stores it."""
    sections: list[str] = []
    needed = [full_type_name(name)]
    for current in needed:
        if (generated := message_class(current)) is None:
            raise BagError(f"the message type {current} is not installed")
        lines = [] if not sections else [f"{SEPARATOR}MSG: {current.replace('/msg/', '/')}"]
        for field, kind in generated.get_fields_and_field_types().items():
            if sequence := re.fullmatch(r"sequence<(.+?)(?:, (\d+))?>", kind):
                element, extent = sequence[1], f"[<={sequence[2]}]" if sequence[2] else "[]"
            else:
                element, bracket, length = kind.partition("[")
                extent = bracket + length
            element = re.sub(r"string<(\d+)>", r"string<=\1", _IDL_TO_MSG.get(element, element))
            if "/" in element and full_type_name(element) not in needed:
                needed.append(full_type_name(element))
            lines.append(f"{element}{extent} {field}")
        sections.append("\n".join(lines) + "\n")
    return "".join(sections)


@cache
def typestore_of(name: str, definition: str) -> Typestore:
    """The types in one definition. Each has a store of its own, so that two versions never clash."""
    types = {}
    try:
        if not _TYPE_NAME.fullmatch(name):
            raise TypesysError("that is not a type name")
        if definition.startswith(f"{SEPARATOR}IDL: "):
            for section in definition.split(SEPARATOR)[1:]:
                types.update(get_types_from_idl(section.partition("\n")[2]))
        elif re.search(r"^\s*module\s+\w+\s*\{", definition, re.MULTILINE):
            types = get_types_from_idl(definition)
        else:
            types = get_types_from_msg(definition, name)
        store = get_typestore(Stores.EMPTY)
        # rosbags generates code from the types. Constants, their only free text, stay out of it.
        store.register({key: ([], fields) for key, (_, fields) in types.items()})
        store.get_msgdef(name)
    except (TypesysError, KeyError, SyntaxError, RecursionError, AssertionError) as error:
        raise BagError(f"the definition of {name} cannot be used: {str(error)[:120]!r}") from None
    return store


def is_installed_layout(channel: Channel) -> bool:
    """Whether the channel's bytes are, as they stand, messages of the installed type of that name."""
    name = full_type_name(channel.type)
    if channel.encoding != "cdr":
        return False
    installed = typestore_of(name, installed_definition(name)).fielddefs
    return all(
        store.fielddefs.get(part, ((), ()))[1] == fields
        for store in _typestores(channel)
        for part, (_, fields) in installed.items()
    )


def _typestores(channel: Channel) -> list[Typestore]:
    """Those that may describe the channel's messages, the likeliest first."""
    name = full_type_name(channel.type)
    if channel.definition:
        return [typestore_of(name, channel.definition)]
    # Bags without definitions date from Humble or before; sensor_msgs/Range has grown since.
    standard = (get_typestore(Stores.ROS2_HUMBLE), get_typestore(Stores.LATEST))
    if stores := [store for store in standard if name in store.fielddefs]:
        return stores
    for path in shipped("msg").glob("*.msg"):  # ours, which are not generated where there is no ROS
        if name == f"lookahead_pf/msg/{path.stem}":
            store = get_typestore(Stores.LATEST)
            store.register(get_types_from_msg(path.read_text(encoding="utf-8"), name))
            return [store]
    if message_class(name) is None:
        raise BagError(
            f"the bag has no definition of {name}, the type of {channel.topic}: "
            "source the workspace that provides it"
        )
    return [typestore_of(name, installed_definition(name))]


class Decoder:
    """Turns one channel's bytes into objects that have the fields of the generated messages."""

    def __init__(self, channel: Channel) -> None:
        self._name, self._ros1 = full_type_name(channel.type), channel.encoding == "ros1"
        if channel.encoding not in ("cdr", "ros1"):
            raise BagError(f"{channel.topic} is stored as {channel.encoding!r}; only ROS messages are read")
        self._stores = _typestores(channel)

    def decode(self, data: bytes) -> Any:
        """The message, or None if the bytes are not one."""
        for store in self._stores:
            try:
                return (store.deserialize_ros1 if self._ros1 else store.deserialize_cdr)(data, self._name)
            except (SerdeError, AssertionError, IndexError, OverflowError):
                continue
        return None
