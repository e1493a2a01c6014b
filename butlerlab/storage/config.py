"""Bench, design and limits files."""

from __future__ import annotations

import tomllib
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import TypeVar

import tomli_w

from butlerlab.model.bench import Bench
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.limits import Limits
from butlerlab.model.settings import Settings
from butlerlab.storage.text import plain, read_text

S = TypeVar("S", bound=Settings)
_DESIGNS = resources.files("butlerlab.model") / "designs"


def _read(kind: type[S], path: Path) -> S:
    text = read_text(path, 1 << 20).lstrip("\ufeff")
    try:
        try:
            values = tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # pasted from a word processor, perhaps
            values = tomllib.loads(plain(text).translate(str.maketrans("“”‘’", "\"\"''")))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: {error}. Text needs quotes ('single' ones around a Windows path), and numbers a decimal point."
        ) from None
    return kind.from_dict(values, str(path))


def design_names() -> list[str]:
    return sorted(entry.name.removesuffix(".toml") for entry in _DESIGNS.iterdir())


def load_design(design: str | PathLike[str] | Design = "planar-2x2") -> Design:
    """A shipped design by its name, or a design file."""
    if isinstance(design, Design):
        return design
    if (name := str(design).lower()) in design_names():
        return Design.from_dict(tomllib.loads((_DESIGNS / f"{name}.toml").read_text("utf-8")))
    if not Path(design).is_file():
        raise InputError(f"design {str(design)!r} is no file, and none of {', '.join(design_names())}.")
    return _read(Design, Path(design))


def load_limits(limits: str | PathLike[str] | Limits) -> Limits:
    """A limits file."""
    return limits if isinstance(limits, Limits) else _read(Limits, Path(limits))


def load_bench(bench: str | PathLike[str] | Bench) -> Bench:
    """A bench file. The files that it names are found relative to it."""
    if isinstance(bench, Bench):
        return bench
    path = Path(bench)
    if not path.exists():
        raise InputError(f"there is no bench file {path}. Name one with --bench, or write one with `butlerlab init`.")
    loaded = _read(Bench, path)
    values = loaded.to_dict()
    if loaded.design.lower() not in design_names():
        values["design"] = str(path.parent / loaded.design)
    if loaded.simulation and loaded.simulation.matrix:
        values["simulation"]["matrix"] = str(path.parent / loaded.simulation.matrix)
    return Bench.from_dict(values)


def bench_text(bench: Bench) -> str:
    values = bench.model_dump(mode="json", exclude_none=True, exclude_defaults=True)
    return tomli_w.dumps(values)
