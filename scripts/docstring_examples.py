"""For the manual's Python reference: the examples that end a docstring become a block of code."""

from typing import Any

import griffe


class FencedExamples(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring and ">>> " in obj.docstring.value:
            text, prompt, examples = obj.docstring.value.partition(">>> ")
            obj.docstring.value = f"{text}```pycon\n{prompt}{examples}\n```"
