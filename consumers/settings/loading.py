"""Settings from a TOML file, then the environment, then flags. A mistake gives one clear line."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, SecretStr, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from graphtide.consumers.settings.graphs import GraphEntry
from graphtide.consumers.settings.sections import GraphSections, Settings
from graphtide.stream.errors import GraphtideError

Keys = tuple[str, ...]

_KEY = re.compile(r"""'([^']*)'|"([^"]*)"|([^.]+)""")
_ASSIGNMENT = re.compile(r"""((?:"[^"]*"|[^="])*)=(.*)""", re.DOTALL)


def load_settings(
    path: Path | str | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Read the file, lay `GRAPHTIDE_SECTION__KEY` over it, and `overrides` over both.

    Overrides are named as `"graph.step"`, or as deep as `'graphs."eu.web".graph.step'`; those
    that are None are left out. Raises GraphtideError, naming the setting, if one is wrong.
    """
    values = _read_file(Path(path)) if path else {}
    given = [(_keys_of(name), value) for name, value in (overrides or {}).items()]
    for keys, value in [*_read_environment(), *given]:
        if value is None:
            continue
        if len(keys) == 1 and not isinstance(value, Mapping):
            raise GraphtideError(_unknown(keys))
        values = _laid_over(values, keys, value)
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        # Without its cause: pydantic's own message repeats the input, which may hold a secret.
        errors = [each for each in error.errors() if each["type"] != "default_factory_not_called"]
        raise GraphtideError("; ".join(map(_describe, errors))) from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Overrides from flags such as `graph.step=5m`. Lists and tables are written as in TOML."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        if not (parts := _ASSIGNMENT.fullmatch(assignment)):
            raise GraphtideError(f"--set takes section.key=value, not {assignment!r}")
        name, text = map(str.strip, parts.groups())
        overrides.pop(name, None)  # the later wins, also over a key within it
        try:
            is_toml = text.startswith(("[", '"')) or (text.startswith("{") and not _is_text(name))
            overrides[name] = tomllib.loads(f"value = {text}")["value"] if is_toml else text
        except tomllib.TOMLDecodeError as error:
            raise GraphtideError(f"--set {name}: {error}") from None
    return overrides


def _is_text(name: str) -> bool:
    """A password may begin with a brace."""
    field = dict(_fields(Settings)).get(name)
    return field is not None and field.annotation in (str, str | None, SecretStr | None)


def _keys_of(name: str) -> Keys:
    """
    >>> _keys_of('graphs."eu.*".graph.step')
    ('graphs', 'eu.*', 'graph', 'step')
    """
    return tuple("".join(key) for key in _KEY.findall(name)) or ("",)


def _laid_over(table: Any, keys: Keys, value: Any, depth: int = 0) -> Any:
    """A table of settings is merged key by key. A table that is one setting's value replaces it."""
    if depth < len(keys):
        if not isinstance(table, dict):
            return table  # a mistake, which validation names
        key = keys[depth]
        return table | {key: _laid_over(table.get(key, {}), keys, value, depth + 1)}
    if not isinstance(value, Mapping) or depth >= (4 if keys[0] == "graphs" else 2):
        return value
    for key, inner in value.items():
        table = _laid_over(table, (*keys, key), inner, depth)
    return table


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
    graphs: dict[str, GraphSections]  # type: ignore[assignment]  # tells which keys take JSON


def _read_environment() -> list[tuple[Keys, Any]]:
    source = EnvSettingsSource(_Environment)
    for name in source.env_vars:
        section, nested, key = name.removeprefix("graphtide_").partition("__")
        if name.startswith("graphtide_") and nested and section not in Settings.model_fields:
            raise GraphtideError(f"{name.upper()}: {_unknown((section, key))}")
    try:
        sections = source()
    except SettingsError as error:
        raise GraphtideError(f"a GRAPHTIDE_ variable that takes JSON has none: {error}") from None
    return [((section,), keys) for section, keys in sections.items() if isinstance(keys, dict)]


def _describe(error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        return _unknown(error["loc"])
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] in ("model_type", "dict_type"):
        message = "expected a table of keys and values"
        if error["loc"][0] == "graphs" and len(error["loc"]) == 2:
            message += ", as in graphs.NAME.graph.step"
    return f"setting {_dotted(error['loc'])}: {message[0].lower()}{message[1:]}"


def _unknown(location: tuple[int | str, ...]) -> str:
    entry = location[:2] if location[0] == "graphs" and len(location) > 2 else ()
    wrong = ".".join(part for part in location[len(entry) :] if isinstance(part, str))
    general = dict(_fields(Settings))
    known = list(dict(_fields(GraphSections)) if entry else general)
    if entry and wrong in general:
        return f"setting {_dotted(location)}: [{wrong}] is the same for every graph"
    key = wrong.rpartition(".")[2]
    misplaced = [name for name in known if name.rpartition(".")[2] == key]
    [close] = difflib.get_close_matches(wrong, misplaced or known, n=1, cutoff=0)
    meant = _dotted((*entry, *close.split(".")))
    return f"unknown setting {_dotted(location)}; did you mean {meant}?"


def _fields(model: type[BaseModel], prefix: str = "") -> Iterable[tuple[str, FieldInfo]]:
    for name, field in model.model_fields.items():
        yield prefix + name, field
        for inner in (field.annotation, *get_args(field.annotation)):
            if isinstance(inner, type) and issubclass(inner, BaseModel) and inner is not GraphEntry:
                yield from _fields(inner, f"{prefix}{name}.")


def _dotted(location: tuple[int | str, ...]) -> str:
    return "".join(
        f"[{part}]" if isinstance(part, int) else f'."{part}"' if "." in part else f".{part}"
        for part in location
    )[1:]
