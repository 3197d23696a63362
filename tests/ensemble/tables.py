"""Tables for the tests of BallEnsemble."""

import numpy as np
import pandas as pd
from scipy import sparse

from skmeb import BallEnsemble


def fitted(X, **parameters):
    return BallEnsemble(**{"random_state": 0} | parameters).fit(X)


def flagged(model, X):
    return float(np.mean(model.predict(X) == -1))


def normal(n, d, seed=0):
    return np.random.default_rng(seed).normal(size=(n, d))


def correlated(n, d, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 1)) + 0.25 * rng.normal(size=(n, d))


def orders(n, seed=0, first=0):
    """Return a frame with a column of every type, whose rows are numbered from `first`."""
    rng = np.random.default_rng(seed)
    number = np.arange(first, first + n)
    items = rng.poisson(3, n) + 1
    return pd.DataFrame(
        {
            "serial": number,
            "stamp": pd.Timestamp("2024", tz="UTC") + pd.to_timedelta(number + rng.random(n), "m"),
            "token": [f"t{k}" for k in number],
            "city": rng.choice(["Oslo", "Lima", "Pune"], n),
            "tier": pd.Categorical(rng.choice([10, 20, 30], n)),
            "items": pd.array(items, dtype="Int64"),
            "price": 20 * items * rng.lognormal(0, 0.1, n),
            "wait": pd.to_timedelta(rng.normal(60, 5, n), "s"),
            "gift": pd.array(rng.random(n) < 0.3, dtype="boolean"),
            "rating": np.where(rng.random(n) < 0.4, np.nan, rng.integers(1, 6, n)),
            "version": 7,
        },
        index=number,
    )


def documents(n, topic=0, seed=0, n_words=20_000):
    """Return counts of 30 words a row, from a Zipf law on the topic's own order of the words."""
    ranks = np.random.default_rng(seed).zipf(1.2, 30 * n) % n_words
    words = np.random.default_rng(100 + topic).permutation(n_words)[ranks]
    places = np.repeat(np.arange(n), 30), words
    return sparse.csr_array((np.ones(30 * n), places), shape=(n, n_words))


def with_column(values):
    return pd.DataFrame(normal(len(values), 3)).add_prefix("x").assign(extra=values)


def flights(n, seed=0):
    """Return flights whose time in the air depends on both of their ends."""
    rng = np.random.default_rng(seed)
    origin, dest = rng.integers(3, size=n), rng.integers(8, size=n)
    minutes = np.random.default_rng(7).permutation(24).reshape(3, 8) * 12.0 + 38
    return pd.DataFrame(
        {
            "origin": np.array(["JFK", "EWR", "LGA"])[origin],
            "dest": np.array(["BOS", "LAX", "ORD", "MIA", "SFO", "DEN", "ATL", "SEA"])[dest],
            "air_time": (minutes[origin, dest] + 2 * rng.normal(size=n)).round(),
            "delay": rng.exponential(10, n).round(),
        }
    )
