"""The parts from which the layout of a record is put together. Each goes both ways, between an object and plain data.

The same layouts serve `remove_data`: it writes an object's record without the personal fields, and reads it back.
"""

import dataclasses
import enum
import inspect
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from operator import attrgetter
from types import NoneType, UnionType
from typing import Any, NamedTuple

from ..storage import Fields, Recorded


@dataclass
class Removal:
    """One removal of the data. ``strip`` gives the copy of a linked object, and ``rows`` is the length of the data.

    With ``fill``, each design keeps what fills the gaps of new rows, and ``has_filler`` tells that one has.
    """

    strip: Callable[[Any], Any]
    rows: int | None = None
    fill: bool = False
    has_filler: bool = False


class Ready(NamedTuple):
    """Stands in a record for a value that has been built already. Only the conversions of earlier formats use it."""

    value: Any


class Shape:
    """A value that is stored as it is. Subclasses never see None, which stands for itself in any field."""

    def _write(self, value: Any, removal: Removal | None) -> Any:
        return value

    def _read(self, stored: Any) -> Any:
        return stored

    def write(self, value: Any, removal: Removal | None) -> Any:
        return None if value is None else self._write(value, removal)

    def read(self, stored: Any) -> Any:
        if isinstance(stored, Ready):
            return stored.value
        return None if stored is None else self._read(stored)


AS_IS = Shape()


class Linked(Shape):
    """An object with a record of its own, which several others may share. Text, such as a reason, may stand for it."""

    def _write(self, value: Any, removal: Removal | None) -> Any:
        return value if removal is None or isinstance(value, str) else removal.strip(value)


LINKED = Linked()


@dataclass
class Converted(Shape):
    """A value with a function for each way."""

    to_record: Callable[[Any, Removal | None], Any]
    from_record: Callable[[Any], Any]

    def _write(self, value: Any, removal: Removal | None) -> Any:
        return self.to_record(value, removal)

    def _read(self, stored: Any) -> Any:
        return self.from_record(stored)


@dataclass
class Each(Shape):
    """A list, a tuple or a dict of values of one shape."""

    shape: Shape

    @staticmethod
    def _mapped(function: Callable[[Any], Any], values: Any) -> Any:
        if isinstance(values, Mapping):
            return {key: function(value) for key, value in values.items()}
        return (tuple if isinstance(values, tuple) else list)(map(function, values))

    def _write(self, value: Any, removal: Removal | None) -> Any:
        return self._mapped(lambda part: self.shape.write(part, removal), value)

    def _read(self, stored: Any) -> Any:
        return self._mapped(self.shape.read, stored)


@dataclass
class InTurn(Shape):
    """A tuple with a shape for each of its places."""

    shapes: Sequence[Shape]

    def _write(self, value: Any, removal: Removal | None) -> Any:
        return tuple(shape.write(part, removal) for shape, part in zip(self.shapes, value))

    def _read(self, stored: Any) -> Any:
        return tuple(shape.read(part) for shape, part in zip(self.shapes, stored))


class OneOf(Shape):
    """One of several classes, which the field ``type`` of the record names."""

    def __init__(self, choices: Mapping[str, "Parts"]) -> None:
        self.choices = choices
        self.names = {parts.cls: name for name, parts in choices.items()}

    def _write(self, value: Any, removal: Removal | None) -> Fields:
        name = self.names[type(value)]
        return {"type": name} | self.choices[name].write(value, removal)

    def _read(self, stored: Fields) -> Any:
        return self.choices[stored["type"]].read(stored)


@dataclass(frozen=True)
class Field:
    """An attribute of an object. Without a ``shape``, its annotation decides."""

    attribute: str | None = None  # if it is not named as the field is
    shape: Shape | None = None


class Personal(Field):
    """An attribute that rests on the subjects' data, and is None once they are removed."""


class Lasting(Field):
    """A cached property that needs the data. It is stored only without them, and else computed again."""


class Inlined(Field):
    """An attribute whose own fields stand among those of its owner, as those of a public object's core do."""


class Parts(Shape):
    """An object as a dict of some of its attributes, and back without its constructor.

    The fields of a dataclass or named tuple are stored under their own names, without a leading underscore, unless
    ``fields`` lists them. A field that a record lacks keeps its default. ``has_data`` is the path of the attribute
    that tells whether the `Lasting` fields can be computed.
    """

    def __init__(self, cls: type, has_data: str | None = None, /, **fields: Field) -> None:
        self.cls = cls
        self._has_data = has_data
        self._listed = fields
        self._left_out: tuple[str, ...] = ()

    def without(self, *attributes: str) -> "Parts":
        """Leave some declared fields to the caller, who stores them in another way."""
        self._left_out = attributes
        return self

    @cached_property
    def fields(self) -> dict[str, Field]:
        listed = {name: dataclasses.replace(f, attribute=f.attribute or name) for name, f in self._listed.items()}
        taken = {*self._left_out, *(field.attribute for field in listed.values())}
        declared = {name.lstrip("_"): Field(name) for name in _declared(self.cls) if name not in taken}
        return {
            name: dataclasses.replace(field, shape=field.shape or _annotated_shape(self.cls, str(field.attribute)))
            for name, field in (declared | listed).items()
        }

    def _write(self, value: Any, removal: Removal | None) -> Fields:
        has_data = self._has_data is None or attrgetter(self._has_data)(value)
        record: Fields = {}
        for name, field in self.fields.items():
            assert field.attribute is not None and field.shape is not None
            if isinstance(field, Lasting) and (removal is None if has_data else field.attribute not in vars(value)):
                continue
            is_removed = isinstance(field, Personal) and removal is not None
            stored: Any = None if is_removed else field.shape.write(getattr(value, field.attribute), removal)
            record |= stored if isinstance(field, Inlined) else {name: stored}
        return record

    def attributes(self, stored: Fields) -> Fields:
        return {
            str(field.attribute): (field.shape or AS_IS).read(stored.get(name, stored))
            for name, field in self.fields.items()
            if name in stored or isinstance(field, Inlined)
        }

    def _read(self, stored: Fields) -> Any:
        return make(self.cls, self.attributes(stored))


def make(cls: type, attributes: Fields) -> Any:
    """An object with these attributes and the defaults of its other fields. Its constructor does not run."""
    if issubclass(cls, tuple):
        return cls(**attributes)
    item: Any = object.__new__(cls)
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        if field.name not in attributes and field.default_factory is not dataclasses.MISSING:
            attributes = attributes | {field.name: field.default_factory()}
    vars(item).update(attributes)
    return item


def _declared(cls: type) -> list[str]:
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(getattr(cls, "_fields", ()))


# The shapes of the classes that are not simply their fields, wherever an annotation names them.
SHAPES: dict[type, Shape] = {}


def _annotated_shape(cls: type, attribute: str) -> Shape:
    for parent in cls.__mro__:
        if attribute in (annotations := inspect.get_annotations(parent)):
            return shape_of(annotations[attribute])
    cached = getattr(cls, attribute, None)
    return shape_of(cached.func.__annotations__["return"]) if isinstance(cached, cached_property) else AS_IS


@cache
def shape_of(annotation: Any) -> Shape:
    """The shape that an annotation implies."""
    origin = typing.get_origin(annotation)
    arguments = [argument for argument in typing.get_args(annotation) if argument not in (NoneType, Ellipsis)]
    if origin in (UnionType, typing.Union):
        return shape_of(arguments[0]) if len(arguments) == 1 else AS_IS
    if origin in (dict, Mapping) or (origin in (list, tuple, Sequence) and len(arguments) == 1):
        inner = shape_of(arguments[-1])
        return AS_IS if inner is AS_IS else Each(inner)
    if origin is tuple and any(shape_of(argument) is not AS_IS for argument in arguments):
        return InTurn([shape_of(argument) for argument in arguments])
    if origin is not None or not isinstance(annotation, type):
        return AS_IS
    if annotation in SHAPES:
        return SHAPES[annotation]
    if issubclass(annotation, Recorded):
        return LINKED
    if issubclass(annotation, enum.Enum):
        return Converted(lambda member, _: member.name.lower(), lambda name: annotation[name.upper()])
    return Parts(annotation) if _declared(annotation) else AS_IS
