"""Open a detector of format 2 or 3, by refitting it from what it stored.

Its records are read as the dicts that they were stored as: their classes are gone or have changed.
"""

import warnings
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from skmeb._ensemble.labels.reviews import Reviews
from skmeb._ensemble.learner import Learnt, refitted
from skmeb._ensemble.reservoir import Reservoir
from skmeb._ensemble.settings import Settings
from skmeb._numerics.arrays import row_entries
from skmeb._tables import earlier
from skmeb._tables.batch import Batch
from skmeb._tables.cells import Cells, as_objects, objects
from skmeb._tables.census import Census
from skmeb._tables.spellings.reader import Reader
from skmeb._tables.table import Layout
from skmeb._utils.persistence import format_of
from skmeb._utils.typing import Floats

_State = dict[str, Any]

#: The fitted attributes that are not made anew.
_KEPT = "n_features_in_", "feature_names_in_"


class Salvage(NamedTuple):
    """What a fitted detector of an earlier format stored, besides its model."""

    version: int
    reservoir: Reservoir
    reviews: Reviews | None
    #: The position of the first row that it modelled.
    oldest: int
    layout: Layout

    def refit(self, estimator: Any) -> tuple[Learnt, Layout]:
        """Fit with the estimator's parameters, and say so."""
        matrix, labels = self.reservoir.rows.matrix, self.layout.labels
        settings = Settings.of(estimator, (matrix.shape[1], row_entries(matrix)), labels)
        learnt = refitted(self.reservoir, self.reviews, self.oldest, settings)
        warnings.warn(
            f"This BallEnsemble was stored in format {self.version}, and has been refitted from "
            "the rows, labels and settings that it kept. Its scores may differ. Store it again to "
            "keep this fit.",
            UserWarning,
            stacklevel=3,
        )
        ignored = settings.columns_with("ignore")
        ways = {column: way for column, way in self.layout.earlier.items() if column not in ignored}
        return learnt, Layout(labels, ignored, ways)


def salvaged(state: _State) -> tuple[_State, Salvage | None]:
    """Return a stored state with today's parameters and no model, and what to refit it from."""
    salvage = None
    if "_model_" in state:
        salvage = _of_format_2(state)
    elif "_learnt_" in state:
        salvage = _of_format_3(state)
    attributes = {"ordered": False} | {
        name: value for name, value in state.items() if name in _KEPT or not name.endswith("_")
    }
    roles = _roles(attributes.pop("categorical_features"), salvage)
    asked = state.get("column_roles")
    attributes["column_roles"] = roles | (asked or {}) if roles else asked
    return attributes, salvage


def _roles(categorical: Any, salvage: Salvage | None) -> dict[Any, str]:
    """Return the `column_roles` that say what `categorical_features` did."""
    if isinstance(categorical, str):  # "from_dtype"
        return {}
    listed = np.asarray([] if categorical is None else categorical)
    keys = (np.flatnonzero(listed) if listed.dtype == bool else listed).tolist()
    roles = {}
    # Any other choice took a categorical type for the type of its values.
    for column, cells in (salvage.reservoir.rows.cells if salvage else {}).items():
        is_hashed = salvage and salvage.layout.earlier.get(column) == earlier.HASHED
        if cells.is_categorical and not is_hashed and (reader := Reader.guess(cells)):
            roles[column] = "time" if reader.kind == "date" else "number"
    labels = salvage and salvage.layout.labels
    pairs = (roles | dict.fromkeys(keys, "category")).items()
    return {labels[key] if labels and isinstance(key, int) else key: role for key, role in pairs}


def _of_format_3(state: _State) -> Salvage:
    learnt, layout = state["_learnt_"], state["_layout_"]
    old, census, reviews = learnt["reservoir"], learnt["reservoir"]["census"], learnt["reviews"]
    rows = _batch(old["rows"])
    ways = _ways(rows, layout["hashed_columns"])
    if census is not None:
        levels = {k: _kept_counts(own, ways.get(k)) for k, own in census["levels"].items()}
        census = Census(census["n_rows"], levels, census["steps"]).hashed()
    if reviews is not None:
        reviews = Reviews(earlier.as_kept(_batch(reviews["rows"]), ways), reviews["is_anomaly"])
    sample = earlier.as_kept(rows, ways), old["positions"], old["groups"], census, old["labels"]
    reservoir = Reservoir(old["seed"], old["n_seen"], *sample)
    oldest = learnt["modelled"][0]
    return Salvage(format_of(state), reservoir, reviews, oldest, Layout(layout["labels"], [], ways))


def _batch(stored: _State) -> Batch:
    cells = {
        column: Cells(own["values"], own["places"], own["is_categorical"])
        for column, own in stored["cells"].items()
    }
    return Batch(stored["matrix"], cells)


def _ways(rows: Batch, hashed: list[int]) -> dict[int, str]:
    """Tell how each column was kept, unless that is as it would be today."""
    ways = {}
    for column, cells in rows.cells.items():
        values = cells.values.tolist() if cells.values.dtype == object else []
        dates = list(filter(None, map(earlier.iso_date, values)))
        if dates and any(isinstance(x, str) and earlier.HASH_NAME.fullmatch(x) for x in values):
            ways[column] = earlier.HASHED_WORDS
        elif cells.values.dtype.kind in "mM" or (dates and not any(x.tzinfo for x in dates)):
            ways[column] = earlier.NAIVE
    return ways | dict.fromkeys(hashed, earlier.HASHED)


def _kept_counts(counts: dict[Any, int] | None, way: str | None) -> dict[Any, int] | None:
    if counts is None or way is None:
        return counts
    kept: Counter[Any] = Counter()
    for value, count in counts.items():
        kept[earlier.kept_value(value, way)] += count
    return dict(kept)


def _of_format_2(state: _State) -> Salvage:
    """Read its one matrix, with seconds for dates and durations, and a hash for a text."""
    old, encoder = state["_reservoir_"], state["_model_"]["encoder"]
    plain, schema = Batch(old["rows"], {}), old["schema"]
    others = encoder["words"]["others"] if encoder["words"] else range(plain.matrix.shape[1])
    categories = {others[each["column"]] for each in encoder["columns"]["categories"]}
    cells, hashed = {}, []
    for column, kind in enumerate(schema["kinds"]):
        is_categorical = bool(schema["has_category_type"][column])
        if kind in ("numbers", None) and not is_categorical:
            continue
        own = plain.column(column)
        if kind == "text" and column not in categories and (own.values < earlier.MIN_HASH).any():
            kind = "dates"
        hashed += [column] * (kind == "text")
        cells[column] = Cells(_typed(own.values, kind), own.places, is_categorical)
    rows = Batch(plain.without(cells).matrix, cells)
    ways = _ways(rows, hashed)
    reservoir = Reservoir(old["seed"], old["n_seen"], earlier.as_kept(rows, ways), old["positions"])
    names = state.get("feature_names_in_")
    layout = Layout(None if names is None else names.tolist(), [], ways)
    return Salvage(format_of(state), reservoir, None, state["_modelled_"][0], layout)


def _typed(numbers: Floats, kind: str | None) -> Any:
    """Return the values that format 2 stored as these numbers."""
    if kind == "text":
        return objects(list(map(earlier.hash_name, numbers.tolist())))
    if kind not in ("dates", "durations"):
        return numbers
    is_hash = (numbers >= earlier.MIN_HASH) & (kind == "dates")  # a word among spelled dates
    times = np.round(np.where(is_hash, 0, numbers) * 1e6).astype(np.int64)
    times = times.astype("M8[us]" if kind == "dates" else "m8[us]")
    return np.where(is_hash, _typed(numbers, "text"), as_objects(times)) if is_hash.any() else times
