"""A Griffe extension for the API page: a docstring's closing doctest needs no "Examples" heading."""

from typing import Any

import griffe


class BareExamples(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **kwargs: Any) -> None:
        if obj.docstring and "Examples\n---" not in obj.docstring.value:
            obj.docstring.value = obj.docstring.value.replace("\n\n>>> ", "\n\nExamples\n--------\n>>> ", 1)
