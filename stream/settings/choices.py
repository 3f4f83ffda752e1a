"""Choices as people write them: `Directed` is `directed`, and `NB-LIN` is `nb_lin`."""

from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, model_validator


class LenientChoices(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _respell_choices(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        fields = cls.model_fields
        return {
            key: _respell(value, choices_of(fields[key].annotation)) if key in fields else value
            for key, value in values.items()
        }


def choices_of(annotation: Any) -> list[str]:
    """The values of the Literals in a type.

    >>> choices_of(list[Literal["a", "b"]] | None)
    ['a', 'b']
    """
    if get_origin(annotation) is Literal:
        return list(map(str, get_args(annotation)))
    return [choice for inner in get_args(annotation) for choice in choices_of(inner)]


def _respell(value: Any, choices: list[str]) -> Any:
    if choices and isinstance(value, list | tuple):
        return [_respell(item, choices) for item in value]
    if isinstance(value, str):
        return next((choice for choice in choices if _plain(choice) == _plain(value)), value)
    return value


def _plain(text: str) -> str:
    return text.strip().casefold().replace("-", "_")
