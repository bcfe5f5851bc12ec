"""Derives a blocking class from an async one, so that each signature, default and text stands once."""

import inspect
from collections.abc import Callable, Coroutine
from functools import partial, update_wrapper
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from .._stack.blocking_handle import BlockingHandle
from ._bridge import Bridge

Inner = TypeVar("Inner", covariant=True)
Result = TypeVar("Result")
Converted = TypeVar("Converted")
Arguments = ParamSpec("Arguments")
Function = TypeVar("Function", bound=Callable[..., Any])


class Handle(BlockingHandle, Generic[Inner]):
    """Stands for an async object. A subclass that names `like` takes its missing docstrings from there."""

    def __init__(self, inner: Inner, bridge: Bridge) -> None:
        self._inner, self._bridge = inner, bridge

    def __init_subclass__(cls, like: type | None = None) -> None:
        super().__init_subclass__()
        for name, member in vars(cls).items():
            if like and not name.startswith("_"):
                member.__doc__ = member.__doc__ or getattr(like, name).__doc__

    def __repr__(self) -> str:
        return f"<blocking {repr(self._inner).removeprefix('<')}"


def parts_of(handle: Handle[Result]) -> tuple[Result, Bridge]:
    return handle._inner, handle._bridge


def waiting(
    method: Callable[Concatenate[Any, Arguments], Coroutine[Any, Any, Result]],
) -> Callable[Concatenate[Any, Arguments], Result]:
    """The blocking form of an async method."""

    def wait(self: Handle[Any], /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        inner, bridge = parts_of(self)
        return bridge.wait_for(partial(method, inner, *args, **kwargs))

    return described_as(method, wait)


def converting(
    method: Callable[Concatenate[Any, Arguments], Result], convert: Callable[[Result, Bridge], Converted]
) -> Callable[Concatenate[Any, Arguments], Converted]:
    """The form for any thread of a plain method, whose result needs such a form too."""

    def call(self: Handle[Any], /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Converted:
        inner, bridge = parts_of(self)
        return convert(bridge.call(partial(method, inner, *args, **kwargs)), bridge)

    return described_as(method, call, {"return": convert} if inspect.isclass(convert) else {})


def described_as(
    original: Callable[..., Any], function: Function, types: dict[str, Any] | None = None
) -> Function:
    """Shows `help` the original's name, text and signature, with `types` in place of its own."""
    update_wrapper(function, original, assigned=("__name__", "__qualname__", "__doc__"))
    function.__module__ = str(__package__)
    function.__annotations__ = annotations = original.__annotations__ | (types or {})
    signature = inspect.signature(original)
    parameters = [
        each.replace(annotation=annotations.get(name, each.empty))
        for name, each in signature.parameters.items()
    ]
    vars(function)["__signature__"] = signature.replace(
        parameters=parameters, return_annotation=annotations.get("return", signature.empty)
    )
    return function
