"""`columns_`: what a fit decided about each column."""

from typing import Any

from skmeb._ensemble.evidence.context import Context
from skmeb._ensemble.model import Model
from skmeb._ensemble.reasons import source_name


def described_columns(model: Model, labels: list[Any] | None) -> dict[str, list[Any]]:
    """Return a list for each heading, with one entry a column."""
    encoder = model.encoder
    n_columns = encoder.n_columns
    names = list(range(n_columns)) if labels is None else list(labels)
    roles = ["ignore"] * n_columns
    reasons = ["as asked"] * n_columns
    fill_values: list[list[Any]] = [[] for _ in names]
    given: list[list[Any]] = [[] for _ in names]
    if encoder.words is not None:
        for column in set(range(n_columns)) - set(encoder.words.others.tolist()):
            roles[column] = "number"
            reasons[column] = "one of many columns that are mostly zero, read as a word"
    for place, column in enumerate(encoder.columns.tolist()):
        kind, own = encoder.places[place]
        roles[column] = encoder.roles[place]
        reasons[column] = encoder.reasons[place]
        fill_values[column] = kind.fill_values(own)
    for context in (each for each in model.evidence if isinstance(each, Context)):
        for target, sources in zip(context.targets, context.sources, strict=True):
            named = given[encoder.columns[target]]
            pairs = map(encoder.source, sources)
            named[:] = dict.fromkeys(named + [source_name(names[k], phase) for k, phase in pairs])
    return {
        "column": names,
        "role": roles,
        "reason": reasons,
        "fill_values": fill_values,
        "given": given,
    }
