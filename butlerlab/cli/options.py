"""Make a command's flags from the options that its function in the API declares."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from typing import Annotated, Any

import typer

from butlerlab.model.options import Option, declared

Command = Callable[..., None]
Full = Annotated[bool, typer.Option("--full", help="Show every table and note.")]


def flags_of(name: str, option: Option) -> tuple[str, ...]:
    return option.flags or ("--" + name.replace("_", "-"),)


def _parameter(name: str, option: Option) -> inspect.Parameter:
    text = option.text
    if option.default:
        text += f" [default: {str(option.default).removesuffix('.0')}]"
    flag = typer.Option(*flags_of(name, option), metavar=option.metavar, help=text, show_default=False)
    annotation = Annotated[option.typed | None, flag]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def taking(*groups: type, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command the options of these groups, after its own. It gets those that were typed as its `**options`."""
    options = {name: option for group in groups for name, option in declared(group).items()}
    shared = [_parameter(name, option) for name, option in options.items() if option.typed and name not in without]

    def decorate(command: Command) -> Command:
        def run(**arguments: Any) -> None:
            command(**{name: value for name, value in arguments.items() if value is not None or name not in options})

        signature = inspect.signature(command)
        own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
        run.__dict__["__signature__"] = signature.replace(parameters=own + shared)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + shared}
        run.__name__, run.__doc__ = command.__name__, command.__doc__
        return run

    return decorate
