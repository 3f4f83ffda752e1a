"""Settings from a TOML file, then the environment, then flags. A mistake gives one clear line."""

import codecs
import difflib
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from graphtide.consumers.settings.sections import Settings
from graphtide.stream.errors import GraphtideError


def load_settings(
    path: Path | str | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Read the file, lay `GRAPHTIDE_SECTION__KEY` over it, and `overrides` over both.

    Overrides are named as `"graph.step"`; those that are None are left out.
    Raises GraphtideError, naming the setting, if one is unknown or wrong.
    """
    values = _read_file(Path(path)) if path else {}
    for name, value in {**_read_environment(), **(overrides or {})}.items():
        if value is None:
            continue
        section, _, key = name.partition(".")
        if not key:
            raise GraphtideError(_unknown((section,)))
        if isinstance(values.setdefault(section, {}), dict):
            values[section][key] = value
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        # Without its cause: pydantic's own message repeats the input, which may hold a secret.
        errors = [each for each in error.errors() if each["type"] != "default_factory_not_called"]
        raise GraphtideError("; ".join(map(_describe, errors))) from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Overrides from flags such as `graph.step=5m`. Lists are written as in TOML."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise GraphtideError(f"--set takes section.key=value, not {assignment!r}")
        try:
            is_toml = text.startswith(("[", '"'))
            overrides[name] = tomllib.loads(f"value = {text}")["value"] if is_toml else text
        except tomllib.TOMLDecodeError as error:
            raise GraphtideError(f"--set {name}: {error}") from None
    return overrides


def _read_file(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise GraphtideError(f"cannot read the settings {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise GraphtideError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise GraphtideError(f"{path} is not valid TOML: {error}") from None


class _Environment(BaseSettings, Settings):
    model_config = {"env_prefix": "GRAPHTIDE_", "env_nested_delimiter": "__"}


def _read_environment() -> dict[str, Any]:
    source = EnvSettingsSource(_Environment)
    for name in source.env_vars:
        section, nested, key = name.removeprefix("graphtide_").partition("__")
        if name.startswith("graphtide_") and nested and section not in Settings.model_fields:
            raise GraphtideError(f"{name.upper()}: {_unknown((section, key))}")
    try:
        sections = source()
    except SettingsError as error:
        raise GraphtideError(f"a GRAPHTIDE_ variable that takes JSON has none: {error}") from None
    return {
        f"{section}.{key}": value
        for section, keys in sections.items()
        if isinstance(keys, dict)
        for key, value in keys.items()
    }


def _describe(error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        return _unknown(error["loc"])
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "model_type":
        message = "expected a table of keys and values"
    return f"setting {_dotted(error['loc'])}: {message[0].lower()}{message[1:]}"


def _unknown(location: tuple[int | str, ...]) -> str:
    wrong = ".".join(part for part in location if isinstance(part, str))
    known = list(_names(Settings))
    key = wrong.rpartition(".")[2]
    misplaced = [name for name in known if name.rpartition(".")[2] == key]
    close = difflib.get_close_matches(wrong, misplaced or known, n=1, cutoff=0)
    return f"unknown setting {_dotted(location)}; did you mean {close[0]}?"


def _names(model: type[BaseModel], prefix: str = "") -> Iterable[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        for inner in (field.annotation, *get_args(field.annotation)):
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                yield from _names(inner, f"{prefix}{name}.")


def _dotted(location: tuple[int | str, ...]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
