"""The lines above a table, written from a record. They are for reading: no code looks anything up in them."""

from .record import Counts, Record, SurveyCounts


def _size_lines(counts: Counts, is_foreign: bool) -> dict[str, str]:
    lines = {}
    if counts.subjects is not None:
        lines["Subjects"] = str(counts.subjects)
    if counts.rows is not None and counts.rows != counts.subjects:
        lines["Observations" if is_foreign else "Rows"] = str(counts.rows)
    return lines


def _survey_lines(survey: SurveyCounts) -> dict[str, str]:
    df = {"Design df": f"{survey.df:,g}"}
    if survey.replicates is not None:
        return {"Replicate weights": f"{survey.replicates:,}"} | df
    strata = f"in {survey.strata:,} strata" if survey.strata > 1 else "without strata"
    return {"PSUs": f"{survey.psus:,} {strata}"} | df


def model_lines(record: Record) -> dict[str, str]:
    """The outcome as it was written, and the family."""
    lines = {}
    if (outcome := record.outcome) is not None:
        lines["Outcome"] = outcome.code.text + ("" if outcome.event is None else f" = {outcome.event}")
    if record.model is not None:
        lines["Model" if record.is_foreign else "Family"] = record.model.label
    return lines


def summary_heading(record: Record) -> dict[str, str]:
    """All that a ``summary()`` says of the data and the model."""
    counts = record.counts
    lines = model_lines(record) | _size_lines(counts, record.is_foreign)
    lines["Imputations"] = str(record.imputations)
    if counts.events is not None:
        lines["Events"] = str(counts.events)
    if record.subset is not None:
        lines["Subset"] = record.subset.text
    if record.strata is not None:
        lines["Strata"] = f"{record.strata:,}"
    if record.survey is not None:
        lines |= _survey_lines(record.survey)
    elif counts.clusters is not None:
        lines["Clusters"] = f"{counts.clusters:,}"
    extras = ["sampling weights"] if record.is_weighted else []
    if record.offset is not None:
        extras.append("exposure" if record.offset.is_exposure else "offset")
    if extras:
        lines["With"] = ", ".join(extras)
    if record.covariance is not None:
        lines["Covariance"] = record.covariance
    return lines
