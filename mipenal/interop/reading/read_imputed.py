"""Imputations in files written by other programs."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import chain
from pathlib import Path

from ... import _checks
from ...data.imputed import ImputedData
from .binary import read_binary
from .decoding import load_text
from .delimited import read_delimited
from .excel import read_excel
from .labels import with_labels
from .paths import EXCEL, SUFFIXES, TEXT, PathLike, find_paths, is_packed, unpacked
from .read_options import Codes, FileTable, ReadOptions, checked_codes, checked_names, checked_separator
from .several_files import combine, with_gap_codes, without_other_formats

_R = (".rds", ".rdata", ".rda")


def _read(path: Path, options: ReadOptions) -> list[FileTable]:
    suffix = unpacked(path).suffix.lower()
    if suffix in _R:
        raise ValueError(
            f"{path.name} is a saved R object, which Python cannot read. Export it from R with "
            'write.csv(mice::complete(imp, "long", include = TRUE), "imputations.csv").'
        )
    if suffix not in (TEXT if is_packed(path) else SUFFIXES):
        raise ValueError(f"Cannot read {path.name}. Save it as one of {', '.join(SUFFIXES)}.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    if options.names and suffix not in (*TEXT, *EXCEL):
        raise ValueError(f"{path.name} names its own columns. Leave out names=, and rename them with data.map.")
    try:
        if suffix in EXCEL:
            tables = read_excel(path, options)
        elif suffix in TEXT:
            tables = [read_delimited(load_text(path, options.encoding), options, path.name)]
        else:
            tables = [read_binary(path, suffix, options.encoding)]
        return [with_gap_codes(table, options) for table in tables]
    except MemoryError:
        pass  # raise below, once the traceback has let go of the memory
    raise ValueError(f"{path.name} does not fit in the free memory. Keep only the columns that you need.")


def read_imputed(
    path_or_paths: PathLike | Iterable[PathLike],
    imputation: Hashable | None = None,
    id: Hashable | None = None,
    *,
    names: Iterable[str] | None = None,
    na_values: Codes | Mapping[str, Codes] | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    text: str | Iterable[str] = (),
    sheet: str | Iterable[str] = (),
) -> ImputedData:
    r"""Read imputations that R, Stata, SPSS, SAS, Mplus, Blimp or a spreadsheet wrote.

    Parameters
    ----------
    path_or_paths : path or list of paths
        One file with all imputations, or one file for each: a list, a folder, a pattern such as ``"imp*.csv"``, or
        Mplus's file that lists them. Delimited text (also gzipped), .xlsx, .dta, .sav, .sas7bdat or .xpt. All but
        text and .dta need the ``io`` extra.
    imputation, id : str, optional
        The columns that number the imputations and identify the subjects; see `ImputedData.from_long`.
    names : list of str, optional
        The columns of a text or Excel file without a header. Blimp's first column, the imputation number, may be
        left out.
    na_values : number, str, list or dict, optional
        More codes for a gap, such as ``[-9, 999]``, or a dict of them by column. They apply to every format.
    sep : str, optional
        What separates the cells of a text file: a character, ``r"\s+"`` for any white space, or another regular
        expression. By default it is guessed.
    encoding : str, optional
        By default UTF-8, or what the file declares. Other text is read as Windows-1252, with a warning.
    decimal : {".", ","}, optional
        The decimal mark of a text file. It is needed only if the numbers do not show it.
    text : list of str
        Columns of a text or Excel file to keep as they are written, such as codes with leading zeros or the label NA.
    sheet : str or list of str
        The sheets of an Excel file that hold imputations. By default, the stacked one, or else all visible ones.

    Returns
    -------
    ImputedData

    Raises
    ------
    ValueError
        If a file is damaged, ambiguous or past a limit of size. The message names the way out.
    """
    options = ReadOptions(
        roles=[str(name) for name in (imputation, id) if name is not None],
        encoding=encoding,
        decimal=None if decimal is None else _checks.choice("decimal", decimal, ".,"),
        sep=checked_separator(sep),
        names=checked_names(names),
        na_values=checked_codes(na_values),
        text=[text] if isinstance(text, str) else list(text),
        sheets=[sheet] if isinstance(sheet, str) else list(sheet),
    )
    tables = without_other_formats([(path, _read(path, options)) for path in find_paths(path_or_paths)])
    parts = with_labels(combine(tables, imputation, id), tables)
    described = [table.descriptions.items() for table in reversed(tables)]  # the first file has the last word
    labels: dict[Hashable, str] = {name: text for name, text in chain(*described) if name in parts.frames[0]}
    return ImputedData(iter(parts.frames), parts.original, labels=labels)  # a list would keep every block alive
