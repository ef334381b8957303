"""What mkdocstrings cannot read from the source alone."""

import inspect
import re
import textwrap

import griffe

import jaxhedge

_KINDS = {kind.value: kind for kind in griffe.ParameterKind}


class Signatures(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """An example at the end of a docstring needs a heading, or Markdown would take it for a quotation."""
        if obj.docstring and (start := re.search(r"^>>> ", obj.docstring.value, re.MULTILINE)):
            text, example = obj.docstring.value[: start.start()], obj.docstring.value[start.start() :]
            obj.docstring.value = f"{text}Examples:\n{textwrap.indent(example, '    ')}"

    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        """Equinox makes a constructor from the fields, as the class is created."""
        thing = getattr(jaxhedge, cls.name) if cls.name in jaxhedge.__all__ else None
        if thing and thing.__module__ == cls.module.path and "Args:" in (thing.__doc__ or ""):
            arguments = [
                griffe.Parameter(one.name, kind=_KINDS[one.kind.description], default=_default(one))
                for one in inspect.signature(thing).parameters.values()
                if not one.name.startswith("_")
            ]
            itself = griffe.Parameter("self", kind=griffe.ParameterKind.positional_only)
            cls.set_member(
                "__init__", griffe.Function("__init__", parameters=griffe.Parameters(itself, *arguments))
            )


def _default(parameter: inspect.Parameter) -> str | None:
    return (
        None if parameter.default is parameter.empty else repr(parameter.default).replace("<factory>", "...")
    )
