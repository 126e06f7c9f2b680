"""The labels of columns travel with a frame that leaves `ImputedData`, so that `pool` finds them in a fit."""

import json
from collections.abc import Hashable, Mapping

import pandas as pd

_KEY = "mipenal labels"


def with_labels(frame: pd.DataFrame, labels: Mapping[Hashable, str]) -> pd.DataFrame:
    """Mark the frame in place. As text, because pandas makes a deep copy of ``attrs`` at every step."""
    if labels:
        frame.attrs = frame.attrs | {_KEY: json.dumps({str(name): str(text) for name, text in labels.items()})}
    elif _KEY in frame.attrs:
        frame.attrs = {key: value for key, value in frame.attrs.items() if key != _KEY}
    return frame


def labels_of(table: object) -> dict[str, str]:
    return json.loads(getattr(table, "attrs", {}).get(_KEY, "{}"))
