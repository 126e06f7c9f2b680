"""Two real, incomplete data sets, each with ten stored imputations. README.md beside this file has the credits."""

from importlib.resources import files
from typing import Literal, overload

import pandas as pd

from .._checks import flag
from ..data.imputations import Imputations
from ..data.imputed import ImputedData, wrap

__all__ = ["load_nhefs", "load_pbc"]

_NO_YES = ["no", "yes"]
# The files hold each category as its position in these lists.
_LEVELS = {
    "nhefs": {
        "sex": ["male", "female"],
        "race": ["white", "black or other"],
        "education": ["8th grade or less", "some high school", "high school", "some college", "college or more"],
        "income": ["under $5000", "$5000-9999", "$10000-14999", "$15000 or more"],
        "exercise": ["much", "moderate", "little or none"],
        "active": ["very", "moderately", "inactive"],
        "alcoholfreq": ["almost daily", "2-3 a week", "1-4 a month", "under 12 a year", "never"],
        "hbp": _NO_YES,
        "qsmk": _NO_YES,
    },
    "pbc": {
        "status": ["censored", "transplant", "dead"],
        "trt": ["D-penicillamine", "placebo"],
        "sex": ["male", "female"],
        "ascites": _NO_YES,
        "hepato": _NO_YES,
        "spiders": _NO_YES,
        "edema": ["none", "untreated or resolved", "despite diuretics"],
        "stage": ["I", "II", "III", "IV"],
    },
}
_ORDERED = {"education", "income", "exercise", "active", "alcoholfreq", "edema", "stage"}


def _read(file: str, index_col: int | None = None) -> pd.DataFrame:
    with files(__name__).joinpath(file).open() as text:
        return pd.read_csv(text, index_col=index_col)


def _labelled(coded: pd.DataFrame, name: str) -> pd.DataFrame:
    categories = {}
    for column, levels in _LEVELS[name].items():
        codes = coded[column].fillna(-1).astype(int)  # -1 is pandas' code for a gap
        categories[column] = pd.Categorical.from_codes(codes, levels, ordered=column in _ORDERED)
    return coded.assign(**categories)


def _load(name: str, imputed: bool) -> pd.DataFrame | ImputedData:
    coded = _read(f"{name}.csv", index_col=0)
    original = _labelled(coded, name)
    if not flag("imputed", imputed):
        return original

    # A row for each gap: its subject, its column, and then its value in each imputation.
    cells = _read(f"{name}_imputations.csv")
    draws = cells.pivot(index="id", columns="column").reindex(coded.index)
    frames = [_labelled(coded.fillna(draws[imputation]), name) for imputation in cells.columns[2:]]
    return wrap(Imputations.of(frames, original))


@overload
def load_nhefs(imputed: Literal[False] = False) -> pd.DataFrame: ...
@overload
def load_nhefs(imputed: Literal[True]) -> ImputedData: ...
def load_nhefs(imputed: bool = False) -> pd.DataFrame | ImputedData:
    """Load 1,629 smokers from the NHANES I Epidemiologic Follow-up Study, as used by Hernán and Robins.

    From the 1971 visit: ``age``, ``sex``, ``race``, ``education``, family ``income``, height ``ht`` (cm), weight
    ``wt71`` (kg), ``smokeintensity`` (cigarettes a day), ``smokeyrs``, recreational ``exercise``, ``active`` (on a
    usual day), ``alcoholfreq``, ``hbp`` (ever diagnosed with high blood pressure) and ``cholesterol`` (mg/dl).
    From the 1982 visit: ``qsmk`` (had quit smoking), blood pressures ``sbp`` and ``dbp``, and the weight change
    ``wt82_71`` (kg). ``death`` is 1 for those who had died by 1992.

    The table comes from the R package causaldata, under its MIT licence.

    Parameters
    ----------
    imputed : bool
        Return ten imputations made by R's mice, in place of the incomplete table.

    Returns
    -------
    DataFrame or ImputedData
    """
    return _load("nhefs", imputed)


@overload
def load_pbc(imputed: Literal[False] = False) -> pd.DataFrame: ...
@overload
def load_pbc(imputed: Literal[True]) -> ImputedData: ...
def load_pbc(imputed: bool = False) -> pd.DataFrame | ImputedData:
    """Load 418 patients from the Mayo Clinic study of primary biliary cholangitis.

    ``time`` is the days until ``status``. The rest was recorded at entry: treatment ``trt``, ``age``, ``sex``,
    ``ascites``, ``hepato`` (enlarged liver), ``spiders``, ``edema``, histologic ``stage``, and the laboratory values
    ``bili``, ``chol``, ``albumin``, ``copper``, ``alk.phos``, ``ast``, ``trig``, ``platelet`` and ``protime``. The
    last 106 patients were followed but not randomised: they lack many values, and their imputed ``trt`` means
    nothing.

    The table comes from the R package survival, under its licence: the LGPL, version 2 or later.

    Parameters
    ----------
    imputed : bool
        Return ten imputations made by R's mice, in place of the incomplete table.

    Returns
    -------
    DataFrame or ImputedData
    """
    return _load("pbc", imputed)
