"""Made-up metrics."""

import numpy as np
import pandas as pd

#: Rows a day, and the training rows of `wave`.
DAY = 96
CUT = 15 * DAY


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def wave(days=20, seed=0, start="2025-02-03", tz=None):
    """A daily wave with noise of 1, every quarter of an hour."""
    at = pd.date_range(start, periods=days * DAY, freq="15min", tz=tz)
    hours = np.asarray(at.hour + at.minute / 60)
    return pd.DataFrame(
        {"at": at, "cpu": 40 + 8 * np.cos(hours * np.pi / 12) + noise(len(at), seed)}
    )


def spoiled(frame, rows, change, column="cpu"):
    frame = frame.copy()
    frame.loc[rows, column] += change
    return frame


def alarms(model, X):
    return np.asarray(model.predict(X)) == -1
