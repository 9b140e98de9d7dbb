"""A Griffe extension that sets a docstring's `>>>` example as code, where Markdown sees a quote."""

import re

import griffe

EXAMPLE = re.compile(r"(?m)^( *)>>> .*(?:\n\1.+)*")


class FencedExamples(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = EXAMPLE.sub(r"\1```pycon\n\g<0>\n\1```", obj.docstring.value)
