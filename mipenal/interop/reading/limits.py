"""How large a file may be. Each limit is checked before the memory is spent."""

TEXT_BYTES = 2_000_000_000
GZIP_BYTES = 1_000_000_000  # unpacked; lower, since only unpacking that much shows a file to be past it
LINE_BYTES = 20_000_000
LINES = 50_000_000
COLUMNS = 100_000
WORKBOOK_BYTES = 1_000_000_000  # unpacked
SHEET_ROWS = 1_048_576  # Excel's own limit
SHEET_CELLS = 100_000_000
BINARY_BYTES = 8_000_000_000  # unpacked


class TooLargeError(ValueError):
    """A file is past a limit."""


def check(size: int, limit: int, unit: str, where: str, remedy: str = "") -> None:
    """Refuse a file that is past a limit."""
    if size > limit:
        remedy = remedy or "Keep only the columns that you need, or save each imputation in a file of its own."
        raise TooLargeError(f"{where} is past the limit of {limit:,} {unit}. {remedy}")
