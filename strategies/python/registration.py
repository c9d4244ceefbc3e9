"""A user's class or function as a strategy, whose keyword arguments are its settings."""

import contextlib
import functools
import inspect
import re
import typing
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, PydanticUserError, TypeAdapter, create_model

from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.settings import as_whole_number
from mulambda.strategies.common.values import plain
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.python.ask_and_tell import AskAndTell
from mulambda.strategies.python.optimizer import (
    AsyncOptimizerSettings,
    OptimizerSettings,
    PythonOptimizer,
)
from mulambda.strategies.python.own_loop import OwnLoop
from mulambda.strategies.python.proposer import Proposer
from mulambda.strategies.python.task import OptimizerTask

_WHOLE = Annotated[int, BeforeValidator(as_whole_number)]
_BY_DEFAULT: dict[type, Any] = {bool: bool, int: _WHOLE, float: float, str: str}
_BY_DEFAULT |= {tuple: tuple[Any, ...], list: list[Any], dict: dict[Any, Any], type(None): Any}


class UserOptimizer(PythonOptimizer):
    """The base of the strategies that `register_optimizer` makes."""

    definition: ClassVar[Any]  # the user's class or function
    arguments: ClassVar[dict[str, str]]  # its keyword argument for each field of the settings

    @classmethod
    def make(cls, settings: Any, task: OptimizerTask, start: Start) -> Proposer:
        given = settings.model_copy(deep=True)  # a run may change a list
        named = {name: getattr(given, field) for field, name in cls.arguments.items()}
        bound = functools.partial(cls.definition, **named)
        return (AskAndTell if inspect.isclass(cls.definition) else OwnLoop)(bound, task)


def strategy_from(name: str, definition: Callable[..., Any]) -> type[UserOptimizer]:
    is_class = inspect.isclass(definition)
    if is_class and not all(callable(getattr(definition, m, None)) for m in ("ask", "tell")):
        raise InputError(f"The optimiser {name} needs the methods ask() and tell(points, values).")
    can_async = is_class and getattr(definition, "can_async", False)
    base = AsyncOptimizerSettings if can_async else OptimizerSettings
    fields: dict[str, Any] = {}
    arguments: dict[str, str] = {}
    for parameter in _keyword_parameters(name, definition, ["task"] if is_class else ["f", "task"]):
        # Keys are in lower case. The underscore avoids the names of pydantic's own members.
        key = parameter.name.lower().strip("_")
        field = key if base.is_later_key(key) else f"{key}_"  # the user's then replaces ours
        if field in fields or (key in (*base.keys(), "name") and not base.is_later_key(key)):
            remedy = "read task.sigma0" if key == "sigma0" else "rename it"
            raise InputError(
                f"The optimiser {name} cannot have the argument {parameter.name}, because "
                f"strategy.{key} has another meaning: {remedy}."
            )
        if (kind := _type_of(parameter)) is not None:
            default = ... if parameter.default is parameter.empty else _default_of(parameter)
            fields[field] = (kind, default)
            arguments[field] = parameter.name
    members = {
        "Settings": create_model(
            "UserSettings", __base__=base, __cls_kwargs__={"allow_inf_nan": True}, **fields
        ),
        "about": About(re.sub(r"(?s)\n\n.*", "", inspect.getdoc(definition) or ""), "its own"),
        "definition": staticmethod(definition),
        "arguments": arguments,
    }
    return type(name, (UserOptimizer,), members)


def _keyword_parameters(
    name: str, definition: Callable[..., Any], leading: list[str]
) -> list[inspect.Parameter]:
    signature = inspect.signature(definition)
    with contextlib.suppress(NameError):
        signature = inspect.signature(definition, eval_str=True)
    try:
        signature.bind_partial(*leading)
    except TypeError:
        raise InputError(f"The optimiser {name} must take {' and '.join(leading)} first.") from None
    rest = list(signature.parameters.values())[len(leading) :]
    return [p for p in rest if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


def _default_of(parameter: inspect.Parameter) -> Any:
    default = parameter.default
    return default if type(default) in _BY_DEFAULT else plain(default)


def _type_of(parameter: inspect.Parameter) -> Any:
    """A setting's type, by annotation or default. None if its default is nothing one could type."""
    kind = parameter.annotation
    is_required = parameter.default is parameter.empty
    if not is_required and type(_default_of(parameter)) not in _BY_DEFAULT:
        return None
    if kind is not parameter.empty and not isinstance(kind, str):
        with contextlib.suppress(PydanticUserError):
            TypeAdapter(kind)
            if parameter.default is None and typing.get_origin(kind) is not typing.Literal:
                return kind | None
            return _WHOLE if kind is int else kind
    return Any if is_required else _BY_DEFAULT[type(_default_of(parameter))]
