"""Modules that most runs never use, and so should not pay for at start-up."""

from importlib import import_module
from typing import Any


class Deferred:
    """Stands for a module, and imports it on first use.

    Import the module itself under TYPE_CHECKING, so that types and layers are still checked.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(f"mfertool.{self._name}"), attribute)
