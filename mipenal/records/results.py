"""The records of results: of pooled fits, of selections, and of what is computed from them."""

import numbers
from typing import Any

from ..effects.margin_results import Margins, MarginsCore
from ..families.links import LINKS, Link
from ..fitting.cox.baseline import Baseline
from ..fitting.cox.cox_fit import CoxFit
from ..fitting.cox.survival_times import SurvivalScale
from ..fitting.fits import DesignFits
from ..fitting.notes import Notes
from ..fitting.options import Options
from ..imputation.shareable.column_summaries import FEWEST
from ..interop.statsmodels_fits.pooled_fits import ForeignSource
from ..pooling.rubin import Pooled
from ..report import selection_records as methods
from ..results.hypotheses import FTest, TTest
from ..results.pooled import PooledResults
from ..results.pooled_core import PooledEstimates
from ..results.prediction import Prediction
from ..results.selection_core import Selection
from ..selectors.abslope import ABSLOPEOptions, ABSLOPEResults
from ..selectors.double.double_results import DoubleSelectionResults
from ..selectors.double.double_selection import DoubleOptions
from ..selectors.normal_model import NormalModel, NormalSelection
from ..selectors.penalised.penalised_options import PenalisedOptions
from ..selectors.penalised.penalised_results import PathResults, PenalisedResults
from ..selectors.resampled.bootstrap import BootstrapOptions
from ..selectors.resampled.mirl import MIRLOptions, MIRLResults
from ..selectors.resampled.resampled_results import ResampledResults
from ..selectors.resampled.separate import SeparateOptions
from ..selectors.stepwise.mi_stepwise import StepwiseOptions
from ..selectors.stepwise.mig import MiGOptions, MiGResults
from ..selectors.stepwise.step_results import Step, StepResults
from ..solvers.covariance import Covariance
from ..solvers.unpenalised import Fits
from ..storage import Fields
from ..validation.findings import Findings
from ..validation.paired import Paired
from ..validation.paired_results import PerformanceComparison
from ..validation.splitting import SplitResults, Splitting
from ..validation.validation_results import Performance, Validation
from . import foreign_fits
from .shapes import (
    AS_IS,
    LINKED,
    SHAPES,
    Converted,
    Field,
    Inlined,
    Lasting,
    OneOf,
    Parts,
    Personal,
    Removal,
    shape_of,
)

_BASELINES = shape_of(list[Baseline])


def _with_baselines(parts: Parts) -> Converted:
    """For an object with a ``design`` and a ``fit``. Without the data, a Cox model predicts from its baselines."""

    def write(item: Any, removal: Removal | None) -> Fields:
        record = parts.write(item, removal)
        if item.design.has_data and removal is None:
            return record
        fit = item.fit
        if "baselines" in vars(fit) or (item.design.has_data and isinstance(fit, CoxFit) and fit.failure is None):
            baselines = fit.baselines
            if removal is not None and removal.fill:
                baselines = [baseline.thinned(FEWEST) for baseline in baselines]
            record["baselines"] = _BASELINES.write(baselines, None)
        return record

    def read(record: Fields) -> Any:
        item = parts.read(record)
        if isinstance(item, DesignFits):
            item.columns = item.design.columns(item.term_numbers)
            item.covariance = _covariance(item, record["covariance"])
        if "baselines" in record:
            vars(item.fit)["baselines"] = _BASELINES.read(record["baselines"])
        return item

    return Converted(write, read)


# Pooled results


def _covariance(fits: DesignFits, kind: str) -> Covariance:
    """Its clusters and weights are the design's."""
    if not fits.design.has_data:
        return Covariance(kind)
    sampling = fits.design.sampling
    return sampling.covariance(kind if sampling.stages is None else None)


_FITS = _with_baselines(
    Parts(
        DesignFits,
        "design.has_data",
        design=Field(shape=LINKED),
        model=Field(shape=LINKED),
        terms=Field("term_numbers"),
        covariance=Field(shape=Converted(lambda covariance, _: covariance.kind, Covariance)),
        by_imputation=Field("fits", shape_of(Fits)),
        nobs=Field(),
        converged=Field(),
        separated=Field(),
        follows_selection=Field(),
        cautions=Field(),
        notes=Field(),
        clusters=Lasting(),
        df_complete=Lasting(),
        null_deviance=Lasting("_null_deviance"),
    )
)


def _source_record(source: DesignFits | ForeignSource, removal: Removal | None) -> Fields:
    if isinstance(source, ForeignSource):
        return {"type": "foreign"} | foreign_fits.foreign_record(source, removal)
    return {"type": "design"} | _FITS.write(source, removal)


def _read_source(record: Fields) -> DesignFits | ForeignSource:
    return foreign_fits.read_foreign(record) if record["type"] == "foreign" else _FITS.read(record)


_POOLED = Parts(PooledEstimates, fits=Field("source", Converted(_source_record, _read_source)))


# Selections

_ANY_OPTIONS = OneOf(
    {
        "penalised": Parts(PenalisedOptions),
        "stepwise": Parts(StepwiseOptions),
        "greedy": Parts(MiGOptions),
        "separate": Parts(SeparateOptions),
        "bootstrap": Parts(BootstrapOptions),
        "random lasso": Parts(MIRLOptions),
        "adaptive slope": Parts(ABSLOPEOptions),
        "double": Parts(DoubleOptions),
    }
)
SHAPES[methods.SelectionRecord] = OneOf(
    {
        "penalised": Parts(methods.PenalisedRecord),
        "stepwise": Parts(methods.StepwiseRecord),
        "greedy": Parts(methods.GreedyRecord),
        "separate": Parts(methods.SeparateRecord),
        "bootstrap": Parts(methods.BootstrapRecord),
        "random lasso": Parts(methods.RandomLassoRecord),
        "adaptive slope": Parts(methods.AdaptiveSlopeRecord),
        "double": Parts(methods.DoubleRecord),
    }
)


def _options_record(options: Options, removal: Removal | None) -> Fields:
    """Folds that were given as labels go with the data."""
    record = _ANY_OPTIONS.write(options, removal)
    has_labels = not isinstance(record.get("folds", 0), numbers.Real)
    return record | {"folds": None} if removal is not None and has_labels else record


def _read_notes(record: Fields) -> Notes:
    notes = Notes(record["texts"])
    notes.converged = record["converged"]
    return notes


SHAPES[Options] = Converted(_options_record, _ANY_OPTIONS.read)
SHAPES[Notes] = Converted(lambda notes, _: {"texts": list(notes), "converged": notes.converged}, _read_notes)

_ROTATIONS = Converted(
    lambda rotations, _: [(block.start, block.stop, matrix) for block, matrix in rotations],
    lambda stored: [(slice(start, stop), matrix) for start, stop, matrix in stored],
)
_SELECTION_FIELDS = {
    "imputations": Personal(),
    "refit": Lasting("refit_or_reason", LINKED),
    "weak_evidence": Lasting(),
    "sizes": Lasting(),
}
_SELECTION = Inlined("_core", _with_baselines(Parts(Selection, "design.has_data", **_SELECTION_FIELDS)))
_NORMAL = Personal(shape=Parts(NormalModel, rotations=Field(shape=_ROTATIONS)))
_NORMAL_SELECTION = Parts(NormalSelection, "design.has_data", normal=_NORMAL, **_SELECTION_FIELDS)


def _plain(*attributes: str) -> dict[str, Field]:
    return {attribute.lstrip("_"): Field(attribute, AS_IS) for attribute in attributes}


_STEPS = {"final": Field("_final", LINKED), "steps": Field("_steps", shape_of(list[Step])), **_plain("skipped")}
_VOTES = _plain("_probability", "threshold")


# What is computed from results

LINK = SHAPES[Link] = Converted(lambda link, _: link.name, LINKS.__getitem__)


def _scale_record(scale: Any, removal: Removal | None) -> Any:
    if isinstance(scale, SurvivalScale):
        return "survival"
    return (LINK if isinstance(scale, Link) else foreign_fits.LINK).write(scale, removal)


def _read_scale(stored: Any) -> Any:
    if stored == "survival":
        return SurvivalScale()
    return (LINK if isinstance(stored, str) else foreign_fits.LINK).read(stored)


# These hold their text, since the results of earlier releases have nothing else from which to write it.
_TEXT = _plain("heading", "notes")
_PERFORMANCE = Parts(Findings, held_out=Personal(), **_TEXT)
_VALIDATION = Parts(Findings, held_out=Personal(), **_TEXT, **_plain("methods_paragraph"))

RESULTS = [
    Parts(PooledResults, core=Inlined("_core", _POOLED)),
    Parts(
        PenalisedResults,
        "_core.design.has_data",
        core=_SELECTION,
        path=Field(shape=LINKED),
        folds=Personal(shape=AS_IS),
        knows_gaps=Lasting("_knows_gaps"),
        **_plain("alpha", "L1_wt", "gamma", "_by_copy", "_rule", "_adaptive_weights"),
    ),
    Parts(
        PathResults,
        design=Field(shape=LINKED),
        **_plain("phi", "_phi_scores"),
        **_plain("alphas", "sizes", "cv_mean", "cv_se", "criterion", "converged", "_coef", "_rule", "_signs"),
    ),
    Parts(StepResults, core=_SELECTION, **_STEPS),
    Parts(MiGResults, core=_SELECTION, **_STEPS, **_plain("initial")),
    Parts(ResampledResults, core=_SELECTION, **_VOTES),
    Parts(MIRLResults, core=_SELECTION, **_VOTES, **_plain("importance", "raw_params", "threshold_cv")),
    Parts(
        ABSLOPEResults,
        core=Inlined("_core", _NORMAL_SELECTION),
        **_plain("_probability", "sigma", "sparsity", "trace"),
    ),
    Parts(
        DoubleSelectionResults,
        core=_SELECTION,
        effects=Field("_effects", shape_of(Pooled)),
        **_plain("_tests", "controls"),
    ),
    Parts(Prediction, pooled=Field("_link"), scale=Field("_scale", Converted(_scale_record, _read_scale))),
    Parts(
        TTest,
        pooled=Field("_pooled", shape_of(Pooled)),
        **_plain("_names", "_ratio_name", "_exponentiate", "effect", "sd", "df", "tvalue", "pvalue"),
    ),
    Parts(Margins, core=Inlined("_core", Parts(MarginsCore))),
    Parts(Performance, core=Inlined("_core", _PERFORMANCE)),
    Parts(Validation, core=Inlined("_core", _VALIDATION)),
    Parts(PerformanceComparison, core=Inlined("_core", Parts(Paired))),
    Parts(SplitResults, core=Inlined("_core", Parts(Splitting, **_TEXT))),
    Parts(FTest),
]
