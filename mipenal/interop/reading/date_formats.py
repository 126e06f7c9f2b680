"""The dates of Stata, SPSS and SAS that pandas and pyreadstat would leave as numbers."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

# Not %ty, whose values are the years themselves, nor %tb, whose calendar is in another file.
STATA_DATE = re.compile(r"%-?(t[cCdwmqh]|d)")
_LEAP_MONTHS = """
    1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01
    1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01
"""  # each follows a leap second
_SPSS_DATE = re.compile(r"(QYR|MOYR|WKYR)\d*")
_SAS_DATE = re.compile(
    r"((DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|DATE|MONYY|YYMON|JULIAN|WEEKDAT[EX]|WORDDAT[EX]|NLDATE"
    r"|EURDFD[DE]|(IS|[BE])8601DA)\d*\.?"
)
_SAS_TIME = re.compile(r"(DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|(IS|[BE])8601D[NT])\d*\.?\d*")


def _without_leap_seconds(times: pd.Series) -> pd.Series:
    second = np.timedelta64(1, "s")
    months = np.array(_LEAP_MONTHS.split(), "datetime64[ms]")
    passed = np.searchsorted(months + second * np.arange(len(months)), times.to_numpy(), side="right")
    return times - second * passed


def read_stata_dates(path: Path, names: list[str]) -> pd.DataFrame:
    """Some columns as dates. pandas knows neither a format that is aligned left nor the leap seconds of %tC."""
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        columns = list(reader.variable_labels())  # reads the header
        formats = [form.replace("%-", "%", 1) for form in reader._fmtlist]  # noqa: SLF001
        reader._fmtlist = [form.replace("%tC", "%tc", 1) for form in formats]  # noqa: SLF001
        dates = reader.read(columns=names)
    for name, form in zip(columns, formats):
        if name in names and form.startswith("%tC"):
            dates[name] = _without_leap_seconds(dates[name])
    return dates


def further_formats(formats: Iterable[str | None], is_spss: bool) -> dict[str, list[str]]:
    """pyreadstat's options for the formats of a file. It knows a date only by the usual formats and widths."""
    used = sorted({form for form in formats if form})
    if is_spss:
        return {"extra_date_formats": list(filter(_SPSS_DATE.fullmatch, used))}
    return {
        "extra_date_formats": list(filter(_SAS_DATE.fullmatch, used)),
        "extra_datetime_formats": list(filter(_SAS_TIME.fullmatch, used)),
    }
