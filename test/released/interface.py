"""Describe what a tree offers to programs."""

import argparse
import importlib
import inspect
import pkgutil

import rtrakf_ros
from rtrakf_ros.pipeline import declarations

PUBLIC = ("rtrakf_ros", "rtrakf_ros.core", "rtrakf_ros.pipeline")


def modules():
    found = pkgutil.walk_packages(rtrakf_ros.__path__, "rtrakf_ros.")
    return [module.name for module in found if not module.name.endswith("__main__")]


def arguments(function):
    """Spell the arguments, with `*` before one that needs its keyword and `=` after an optional."""
    return " ".join(
        "*" * (one.kind is one.KEYWORD_ONLY) + one.name + "=" * (one.default is not one.empty)
        for one in inspect.signature(function).parameters.values()
    )


def _members(owner):
    yield from ((name, None) for name in getattr(owner, "__annotations__", ()))
    for ancestor in reversed(owner.__mro__):
        if ancestor.__module__.startswith("rtrakf_ros"):
            yield from ((name, getattr(owner, name, None)) for name in vars(ancestor))


def names():
    """Return each public name with its arguments, a tuple with its fields, and the rest with ""."""
    found = {}
    for module in map(importlib.import_module, PUBLIC):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(value) if inspect.isfunction(value) else ""
            if not (inspect.isclass(value) and value.__module__.startswith("rtrakf_ros")):
                continue
            if hasattr(value, "_fields"):
                found[f"{path}._fields"] = " ".join(value._fields)
            for member, own in _members(value):
                if member == "__init__" or not member.startswith("_"):
                    is_method = inspect.isfunction(own) or inspect.ismethod(own)
                    found[f"{path}.{member}"] = arguments(own) if is_method else ""
    return found


def flags():
    parser = importlib.import_module("rtrakf_ros.replay.arguments").parser()
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: " ".join(flag for action in command._actions for flag in action.option_strings)
        for name, command in commands.choices.items()
    }


def parameters():
    return {one.name: f"{one.kind} {one.default!r}" for one in declarations(["sensors.s.type"])}


def describe():
    return {"modules": modules(), "names": names(), "flags": flags(), "parameters": parameters()}
