"""A description as JSON."""

import datetime
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxhedge.core.plain import Document
from jaxhedge.errors import Notice
from jaxhedge.presentation.description import Description

FORMAT = 1


def as_document(description: Description) -> Document:
    listed = [*description.figures(), *description.slow_figures()]
    figures = {one.key: one.value for one in listed if one.key and one.value is not None}
    return description.data() | figures | {key: as_document(one) for key, one in description.attached.items()}


def envelope(command: str, description: Description, warnings: Iterable[Notice]) -> Document:
    notices = [{"code": notice.code, "message": notice.message} for notice in dict.fromkeys(warnings)]
    return {"format": FORMAT, "command": command, **plain(as_document(description)), "warnings": notices}


def plain(value: Any) -> Any:
    """The value in JSON's types, with null for NaN and infinity."""
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, datetime.date):
        return value.isoformat()
    return plain(np.asarray(value).tolist()) if hasattr(value, "dtype") else value
