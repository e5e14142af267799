"""A docstring's choices, as the site needs them: it would read {"two-sided"} as a subtraction."""

import re
from typing import Any

import griffe


class Choices(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if own := obj.docstring:
            own.value = re.sub(r" : \{(.*)\}", r" : one of \1", own.value)
