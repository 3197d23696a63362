"""`columns_`: what a fit decided about each column."""

from typing import Any

from skmeb._ensemble.evidence.context import Context
from skmeb._ensemble.model import Model
from skmeb._tables.parts import Part


def described_columns(model: Model) -> dict[str, list[Any]]:
    """Return a list for each heading, with one entry a column."""
    schema, coding = model.encoder.schema, model.encoder.coding
    columns = range(schema.n_columns)
    is_word = [schema.others is not None] * len(columns)
    for column in [] if schema.others is None else schema.others:
        is_word[column] = False
    roles = ["number" if each else "ignore" for each in is_word]
    word = "one of many columns that are mostly zero, read as a word"
    reasons = [word if each else "as asked" for each in is_word]
    fill_values: list[list[Any]] = [[] for _ in columns]
    for column, part in schema.value_parts.items():
        roles[column] = coding.role(part)
        if part >= schema.n_numbers:
            reasons[column] = _of_levels(schema.parts[part])
            continue
        reasons[column] = coding.scales.reasons[part]
        fill_values[column] = [schema.shown(part, x) for x in coding.scales.fill_values(part)]
    for column, reader in schema.readers.items():
        fill_values[column] += reader.gap_texts
    given: list[dict[Any, None]] = [{} for _ in columns]
    for context in (each for each in model.evidence if isinstance(each, Context)):
        for target, *sources in context.relations:
            given[schema.owners[target]] |= dict.fromkeys(map(schema.name, sources))
    return {
        "column": list(map(schema.label, columns)),
        "role": roles,
        "reason": reasons,
        "format": [schema.readers[k].format if k in schema.readers else None for k in columns],
        "fill_values": fill_values,
        "given": list(map(list, given)),
    }


def _of_levels(part: Part) -> str:
    if part.role != "category":
        return "labels, among which a new one is ordinary"
    come_and_go = ", which come and go with the rows" * part.grows
    return f"labels, with {len(part.level_values):,} levels{come_and_go}"
