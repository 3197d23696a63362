"""Store detectors of frames with every kind of column: ``python -m tests.stored.make_frames``.

Run this once for each format version. The frames are computed, not stored, so that the file needs
no particular pandas.
"""

import datetime
import decimal
import enum
import gzip
import pickle
import uuid
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from skmeb import BallEnsemble
from skmeb._utils.persistence import FORMAT_VERSION


class Color(enum.StrEnum):
    RED = "red"
    BLUE = "blue"


class Side(enum.Enum):
    LEFT = 1
    RIGHT = 2


def uniform(rows, salt):
    """Return numbers in [0, 1) that depend on no library's generator."""
    return np.array([pow(int(row) + 7 * salt + 2, 65537 + 2 * salt, 2**31 - 1) for row in rows]) / (
        2**31
    )


def every_kind(first, stop):
    rows = np.arange(first, stop)
    draws = iter(uniform(rows, salt) for salt in range(99))

    def pick(*levels):
        return [levels[int(len(levels) * draw**2)] for draw in next(draws)]

    size = next(draws) + next(draws)
    start = pd.Timestamp("2024", tz="UTC")
    return pd.DataFrame(
        {
            "size": size,
            "price": np.where(next(draws) < 0.1, np.nan, 30 * size + next(draws)),
            "celsius": np.where(next(draws) < 0.06, -9999, 20 + next(draws)),
            "count": pd.array(pick(1, 2, 3, 4, None), dtype="Int64"),
            "flag": pd.array(pick(True, False), dtype="boolean"),
            "cents": [decimal.Decimal(int(500 * draw)) / 100 for draw in next(draws)],
            "constant": 0.1,
            "empty": np.nan,
            "serial": rows,
            "stamp": start + pd.to_timedelta(rows, "h"),
            "day": (start + pd.to_timedelta(rows // 9, "D")).strftime("%Y-%m-%d"),
            "born": [datetime.date(1970 + int(30 * draw), 3, 1) for draw in next(draws)],
            "month": pd.PeriodIndex(pick("2020-01", "2020-02"), freq="M"),
            "wait": pd.to_timedelta(60 + 9 * next(draws), "s"),
            "opens": pick(datetime.time(8), datetime.time(9, 30)),
            "city": pick("Oslo", "oslo", "Lima", " Pune", "2020-01-01", None),
            "money": pick("$5", "$7", "12"),
            "token": [f"t{row}" for row in rows],
            "order": [f"order {row // 3}" for row in rows],
            "tier": pd.Categorical(pick(10, 20, 30.5)),
            "mixed": pd.Categorical(pick(1, "other"), categories=[1, "other"]),
            "band": pd.cut(next(draws), [0, 0.5, 1]),
            "holiday": pd.Categorical(pd.to_datetime(pick("2020-01-01", "2020-12-25"))),
            "color": pd.Series(pick(*Color), dtype=object),
            "side": pick(*Side),
            "key": pick(uuid.UUID(int=1), uuid.UUID(int=2)),
            "bytes": pick(b"a", b"\xff"),
        }
    )


def probes():
    """Return training rows, later rows, and rows with one fault each."""
    faults = every_kind(200, 212).reset_index(drop=True)
    changes = {
        "size": 9,
        "price": 1,
        "celsius": np.nan,
        "count": 40,
        "constant": 0.2,
        "empty": 1,
        "serial": -(10**6),
        "stamp": pd.Timestamp(0, tz="UTC"),
        "day": "soon",
        "city": "LIMA",
        "money": "$6",
        "token": None,
    }
    for row, (column, value) in enumerate(changes.items()):
        faults.loc[row, column] = value
    return pd.concat([every_kind(180, 230), faults], ignore_index=True)


#: For each stored model, its parameters and its columns.
CASES = {
    "every kind": ({}, slice(None)),
    "repeated rows": ({}, ["count", "flag", "city"]),
    "numbers": ({"column_roles": {"count": "category"}}, ["price", "celsius", "count", "serial"]),
    "window": ({"window": 150, "max_samples": 120}, ["size", "price", "city", "stamp"]),
}


def answers(model, X):
    return [model.decision_function(X), model.p_values(X), model.explain(X).to_numpy()]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stored = {}
    for name, (parameters, columns) in CASES.items():
        model = BallEnsemble(n_estimators=2, random_state=0, **parameters)
        for first in 0, 100:
            model.partial_fit(every_kind(first, first + 100).loc[:, columns])
        if name == "window":
            faults = probes()[-12:-9].loc[:, columns]
            model.add_labels(faults.assign(city=["Oslo", "Graz", "Riga"]), [1, 0, 1])
        stored[name] = model, answers(model, probes().loc[:, columns])
    with gzip.open(Path(__file__).with_name(f"frames_{FORMAT_VERSION}.pickle.gz"), "xb") as file:
        pickle.dump(stored, file, protocol=4)
