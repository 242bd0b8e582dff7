"""Merging settings: flags over the environment over files."""

import difflib
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bot.settings.files import flatten, read_profile
from bot.settings.model import FORMAT_VERSION, Settings
from feeds.errors import InputError

ENV_PREFIX = "BESSBOT_"

_Entries = dict[str, tuple[Any, str]]


def load_settings(
    *files: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Merge TOML files, `BESSBOT_SECTION__KEY` variables and overrides; later ones win.

    Overrides have dotted keys, as in `{"battery.capacity_mwh": 20}`.
    """
    entries: _Entries = {}
    for file in files:
        entries |= _readable(read_profile(Path(file)))
    for name, text in os.environ.items():
        if name.upper().startswith(ENV_PREFIX) and "__" in name:
            key = name[len(ENV_PREFIX) :].lower().replace("__", ".")
            entries[key] = parse_value(text), name
    return _validate(entries | _unplaced(overrides or {}))


def with_overrides(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    """Return a copy of `settings` with some dotted keys changed."""
    return _validate(_unplaced(settings.model_dump(exclude_unset=True)) | _unplaced(overrides))


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `--set key=value` flags."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError("--set needs key=value, as in --set battery.capacity_mwh=20")
        overrides[key.strip().lower()] = parse_value(text)
    return overrides


def parse_value(text: str) -> Any:
    """Read a list, or `none` for unset. Other text is left for its setting to interpret."""
    if text.strip().lower() in ("none", "null"):
        return None
    if not text.lstrip().startswith(("[", '"')):
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _readable(profile: _Entries) -> _Entries:
    """Check the version first: a newer profile's keys would only seem misspelt."""
    version, place = profile.get("version", (FORMAT_VERSION, ""))
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{place}: format version {version} is newer than this release reads "
            f"({FORMAT_VERSION}); upgrade bessbot"
        )
    return profile


def _unplaced(overrides: Mapping[str, Any]) -> _Entries:
    return {key: (value, "") for key, value in flatten(overrides)}


def _validate(entries: _Entries) -> Settings:
    known = [key for key, _ in flatten(Settings().model_dump())]
    tree: dict[str, Any] = {}
    for key, (value, place) in entries.items():
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise InputError(_join(place, f"unknown setting {key}{hint}"))
        section, _, name = key.rpartition(".")
        (tree.setdefault(section, {}) if section else tree)[name] = value
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in first["loc"][:2])
        # A check on several settings names the one at fault in its message.
        named = (k for k in entries if k.startswith(key) and k.rpartition(".")[2] in first["msg"])
        place = entries.get(key if key in entries else next(named, ""), (None, ""))[1]
        raise InputError(_join(place, key, first["msg"].removeprefix("Value error, "))) from None


def _join(*parts: str) -> str:
    return ": ".join(part for part in parts if part)
