"""The record of the fits that were given to `pool`. They are statsmodels' own objects, so each is an opaque pickle."""

from typing import Any

from ..interop.statsmodels_fits.data_free import BareFits
from ..interop.statsmodels_fits.opaque_pickles import KeptFits, Pickled
from ..interop.statsmodels_fits.pooled_fits import Description, ForeignSource, Link
from ..report.record import Record
from ..storage import Fields, Packed
from .formulas import VALUE
from .shapes import SHAPES, Converted, Field, Parts, Removal, shape_of


def _link_record(link: Any, removal: Removal | None) -> Fields:
    try:
        return VALUE.write(link, removal)
    except Exception:  # a user's link may hold anything, and must not keep the rest from being stored
        return VALUE.write(Packed(payload=b""), removal)


LINK = SHAPES[Link] = Parts(Link, link=Field(shape=Converted(_link_record, VALUE.read)))

_KEPT = Parts(KeptFits, pickles=Field("_pickles", shape_of(tuple[Pickled, ...])), failure=Field("_failure"))
_SOURCE = Parts(
    ForeignSource,
    names=Field(),
    record=Field(shape=shape_of(Record)),
    converged=Field(),
    notes=Field(),
    description=Field(shape=shape_of(Description)),
)
_EQUATIONS = shape_of(BareFits)


def foreign_record(source: ForeignSource, removal: Removal | None) -> Fields:
    """Without the data, each fit's equation takes its place."""
    kept, bare = vars(source)["_fits"], vars(source).get("_bare")
    if removal is not None and kept is not None and not kept.is_empty:
        bare = BareFits.of(kept)
        kept = None
    fits = None if kept is None else _KEPT.write(kept.pickled(), None)
    return _SOURCE.write(source, removal) | {"fits": fits, "equations": _EQUATIONS.write(bare, None)}


def read_foreign(record: Fields) -> ForeignSource:
    source = _SOURCE.read(record)
    vars(source).update(_fits=_KEPT.read(record["fits"]), _bare=_EQUATIONS.read(record["equations"]))
    return source
