"""What an earlier format held of an inner class, as plain data that needs none of today's classes."""

from typing import Any

from ...storage import Fields


class Tree:
    """A kind and its fields, in the terms of format 2. A field that is absent had its default, which was None.

    Public objects among the fields are today's already, since a pickle builds the parts of an object before the object.
    ``converted`` holds what was made of a tree that several others share.
    """

    def __init__(self, kind: str, fields: Fields) -> None:
        self.kind = kind
        self.fields = fields
        self.converted: Any = None

    def __getitem__(self, name: str) -> Any:
        return self.fields.get(name)

    def __contains__(self, name: str) -> bool:
        return name in self.fields

    def only(self, *names: str, **renamed: str) -> Fields:
        """Those of some fields that it has, without a leading underscore. ``renamed`` gives a new name its old one."""
        old_names = {name.lstrip("_"): name for name in names} | renamed
        return {name: self.fields[old] for name, old in old_names.items() if old in self.fields}


def flattened(value: Any) -> Any:
    """With a dict for each tree, for the parts whose fields are still what they were."""
    if isinstance(value, Tree) and value.kind == "number":
        return value["value"], value["text"]
    if isinstance(value, Tree):
        return {name.lstrip("_"): flattened(field) for name, field in value.fields.items()}
    if type(value) in (list, tuple):
        return type(value)(map(flattened, value))
    if type(value) is dict:
        return {key: flattened(part) for key, part in value.items()}
    return value
