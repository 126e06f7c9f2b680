"""Families: a type of outcome, a distribution and a link, which together give a likelihood and its words."""

from .choosing import for_scoring, get_family, read_family
from .family import Family

__all__ = ["Family", "for_scoring", "get_family", "read_family"]
