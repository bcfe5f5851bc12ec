"""Derives a blocking class from an async one, so that signatures and docstrings are written only once."""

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
    """The blocking form of an async object, `inner`, which lives on the bridge's loop thread.

    A subclass that is declared with `like=SomeAsyncClass` takes its missing docstrings from that class.
    """

    def __init__(self, inner: Inner, bridge: Bridge) -> None:
        self._inner = inner
        self._bridge = bridge

    def __init_subclass__(cls, like: type | None = None) -> None:
        super().__init_subclass__()
        if like is None:
            return
        for name, member in vars(cls).items():
            if not name.startswith("_") and not member.__doc__:
                member.__doc__ = getattr(like, name).__doc__

    def __repr__(self) -> str:
        return f"<blocking {repr(self._inner).removeprefix('<')}"


def parts_of(handle: Handle[Result]) -> tuple[Result, Bridge]:
    """The async object behind a handle, and the bridge to its thread."""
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
    """The thread-safe form of a plain method whose result belongs to the loop thread too.

    `convert` wraps that result for the caller, as it turns an async unit into a blocking one.
    """

    def call(self: Handle[Any], /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Converted:
        inner, bridge = parts_of(self)
        return convert(bridge.call(partial(method, inner, *args, **kwargs)), bridge)

    if inspect.isclass(convert):
        return described_as(method, call, {"return": convert})
    return described_as(method, call)


def described_as(
    original: Callable[..., Any], function: Function, types: dict[str, Any] | None = None
) -> Function:
    """Gives `function` the name, docstring and signature of `original`, for `help` and for the manual.

    `types` replaces the annotations of the parameters that it names, or of "return".
    """
    update_wrapper(function, original, assigned=("__name__", "__qualname__", "__doc__"))
    function.__module__ = str(__package__)
    annotations = original.__annotations__ | (types or {})
    function.__annotations__ = annotations
    signature = inspect.signature(original)
    parameters = [
        each.replace(annotation=annotations.get(name, each.empty))
        for name, each in signature.parameters.items()
    ]
    vars(function)["__signature__"] = signature.replace(
        parameters=parameters, return_annotation=annotations.get("return", signature.empty)
    )
    return function
