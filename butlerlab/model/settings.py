"""The base of every settings file: frozen, strict about keys, and with errors that say what to type."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from butlerlab.model.errors import InputError
from butlerlab.model.units import parse_frequency

Frequency = Annotated[float, BeforeValidator(parse_frequency), Field(gt=0)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        lowered = {str(key).lower(): value for key, value in values.items()}
        if len(lowered) < len(values):
            raise ValueError("a key stands twice, in different letter case. Remove one")
        for key in lowered.keys() - cls.model_fields.keys():
            close = difflib.get_close_matches(key, cls.model_fields, 1)
            remedy = f"Did you mean {close[0]!r}?" if close else f"The keys are: {', '.join(cls.model_fields)}"
            raise ValueError(f"unknown key {key!r}. {remedy}")
        return lowered

    @classmethod
    def from_dict(cls, values: Mapping[str, Any], source: str = "settings") -> Self:
        """Check `values`; an `InputError` names `source` and the first wrong key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(str(part) for part in first["loc"])
            message = first["msg"].removeprefix("Value error, ")
            if first["type"] == "missing":
                message = "this key is missing. Add it"
            elif first["type"] != "value_error":
                message = f"{message.replace('Input should', 'should')}, not {first['input']!r:.60}"
            raise InputError(": ".join(filter(None, [source, where, message]))) from None

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)
