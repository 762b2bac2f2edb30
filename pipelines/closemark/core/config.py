"""`closemark.toml`. Index definitions are checked by the catalogue, which knows the families."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from closemark.core.errors import UsageError, unknown

M = TypeVar("M", bound=BaseModel)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class PriceSettings(Section):
    verify: bool = True


class InboxSettings(Section):
    order: Literal["name", "modified"] | None = None


class LedgerSettings(Section):
    url: str | None = None


class Settings(Section):
    """The part of the configuration that can move a figure, besides the index definitions."""

    prices: PriceSettings = PriceSettings()


class Config(Settings):
    indexes: list[str] | None = None
    synthetic: bool = False
    inbox: InboxSettings = InboxSettings()
    ledger: LedgerSettings = LedgerSettings()
    index: list[dict[str, Any]] = Field(default_factory=list)

    @property
    def settings(self) -> Settings:
        return Settings(**{name: getattr(self, name) for name in Settings.model_fields})


def read_config(path: Path) -> Config:
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from error
    return validated(Config, document, path.name)


def validated(model: type[M], values: Mapping[str, Any], where: str) -> M:
    """`values` as a `model`, or an error that names each wrong key."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        lines = [f"{where}: {_describe(model, fault)}" for fault in error.errors()]
        raise UsageError("\n".join(lines)) from error


def _describe(model: type[BaseModel], fault: Mapping[str, Any]) -> str:
    path = [part for part in fault["loc"] if isinstance(part, str)]
    if fault["type"] == "extra_forbidden":
        for part in path[:-1]:
            model = _section_of(model.model_fields[part].annotation) or model
        section = f"in [{'.'.join(path[:-1])}], " if path[:-1] else ""
        return section + unknown("key", path[-1], model.model_fields)
    if fault["type"] == "missing":
        return f"{'.'.join(path)} is missing."
    message = fault["msg"].removeprefix("Value error, ")
    return f"{'.'.join(path)} = {fault['input']!r}: {message}" if path else message


def _section_of(annotation: Any) -> type[BaseModel] | None:
    for option in (annotation, *get_args(annotation)):
        if isinstance(option, type) and issubclass(option, BaseModel):
            return option
    return None
