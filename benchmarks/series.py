"""SeriesDetector on real series, beside the last step's size, a forest and the matrix profile."""

import os
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from sklearn.ensemble import IsolationForest
from sklearn.metrics import average_precision_score

from benchmarks.harness import Row, Skip, normal, optional, peak_bytes, within
from skmeb import SeriesDetector

TITLE = "`SeriesDetector`: it, the last step, the forest of windows, the matrix profile"
#: Peaks that are nearer than this number of rows count as one, and so does a near miss.
SLACK = 100


def files(folder, pattern):
    if "SKMEB_DATA" not in os.environ:
        raise Skip("SKMEB_DATA does not name the folder of public data")
    return sorted(Path(os.environ["SKMEB_DATA"], folder).glob(pattern))


def labelled_series(prefix):
    """Yield each series as a frame, and the labels of the test part at its end."""
    for data in map(np.load, files("series", f"{prefix}-*.npz")):
        frame = pd.DataFrame({"value": data["value"]})
        if "time" in data:
            frame["at"] = pd.to_datetime(data["time"].cumsum(), unit="s")
        yield frame, data["y"]


def lagged(x, length=16):
    return sliding_window_view(np.pad(x, (length - 1, 0), "edge"), length)


# Each method gives the oddness of the rows from `cut` on, and its threshold for 1% of false alarms.


def ours(frame, cut):
    model = SeriesDetector().fit(frame[:cut])
    return -model.score_samples(frame[cut:]), -model.offset_


def last_step(frame, cut):
    steps = abs(np.diff(frame.value, prepend=frame.value[0]))
    return steps[cut:], np.quantile(steps[:cut], 0.99)


def forest(frame, cut):
    rows = lagged(frame.value.to_numpy())
    model = IsolationForest(contamination=0.01, random_state=0).fit(rows[:cut])
    return -model.score_samples(rows[cut:]), -model.offset_


def matrix_profile(frame, cut, length=100):
    stump, x = optional("stumpy").stump, frame.value.to_numpy(float)
    with warnings.catch_warnings(action="ignore"):
        new = stump(x[cut - length + 1 :], length, x[:cut], ignore_trivial=False)[:, 0]
        return new.astype(float), np.quantile(stump(x[:cut], length)[:, 0].astype(float), 0.99)


def share_found(oddness, is_anomaly):
    """Of as many separate peaks as there are incidents, the share that hit one."""
    numbers, count = ndimage.label(is_anomaly)
    owners = np.where(is_anomaly, numbers, ndimage.maximum_filter1d(numbers, 2 * SLACK + 1))
    hit, misses = set(), []
    for row in np.argsort(-oddness, kind="stable"):
        if len(hit) + len(misses) == count:
            break
        if owners[row]:
            hit.add(owners[row])
        elif all(abs(row - each) > SLACK for each in misses):
            misses.append(row)
    return len(hit) / count


def ranking(methods=(ours, last_step, forest, matrix_profile)):
    for prefix, title, targets in (
        ("wsd", "Web metrics", (91, 52)),
        ("ucr", "Odd stretches", (75, 38)),
    ):
        figures = defaultdict(list)
        for frame, y in labelled_series(prefix):
            for method in methods:
                oddness, threshold = method(frame, len(frame) - len(y))
                rate = np.mean(oddness[~y] > threshold)
                own = share_found(oddness, y), average_precision_score(y, oddness), rate
                figures[method].append(own)
        means = 100 * np.mean(list(figures.values()), axis=1).T
        shown = [", ".join(f"{each:.1f}" for each in row) for row in means]
        for k, name in enumerate(["incidents found", "average precision"]):
            yield Row(
                f"{title}: {name}", shown[k], str(targets[k]), bool(means[k, 0] >= targets[k])
            )
        yield Row(f"{title}: false alarms for 1%", shown[2], "at most 2", bool(means[2, 0] <= 2))


def sensors():
    rates = []
    for path in files("sensors", "*.gz"):
        frame = pd.read_csv(path, sep=";")
        is_fault, frame = frame.anomaly[400:].to_numpy() > 0, frame.iloc[:, :-2]
        if (onset := is_fault.argmax()) >= 20:
            is_alarm = SeriesDetector().fit(frame[:400]).predict(frame[400:]) == -1
            rates.append([is_alarm[:onset].mean(), is_alarm[is_fault].mean()])
    false, recall = 100 * np.mean(rates, axis=0)
    yield Row("Sensors: false alarms for 1%", f"{false:.1f}", "at most 7", bool(false <= 7))
    yield Row("Sensors: recall", f"{recall:.1f}", "62", bool(recall >= 62))


def nab_gains(alarms, windows):
    """What each alarm adds in NAB's standard profile, as the threshold falls past it."""
    spans = [each[0] for each in ndimage.find_objects(windows) if each]
    best, gains = dict.fromkeys(range(len(spans)), -1.0), []
    for row in alarms:
        k = np.searchsorted([span.start for span in spans], row, "right") - 1
        if k >= 0 and row < spans[k].stop:
            place = (row - spans[k].stop) / (spans[k].stop - spans[k].start)
            score = max(np.tanh(-2.5 * place) / np.tanh(2.5), best[k])
            gains.append(score - best[k])
            best[k] = score
            continue
        late = (row + 1 - spans[k].stop) / (spans[k].stop - spans[k].start - 1) if k >= 0 else 9
        gains.append(-0.11 * (np.tanh(2.5 * late) if late <= 3 else 1))
    return gains, len(spans)


def stream():
    """Score 100 rows, then learn them. A row is an alarm only if it tops the 100 before it."""
    gains, n_windows = [], 0
    for path in files("stream", "*.gz"):
        frame = pd.read_csv(path, parse_dates=["timestamp"])
        windows, first = frame.pop("window").to_numpy(), min(len(frame) * 15 // 100, 750)
        model, oddness = SeriesDetector().fit(frame[:first]), np.zeros(len(frame))
        for batch in (frame[k : k + 100] for k in range(first, len(frame), 100)):
            oddness[batch.index] = -model.score_samples(batch)
            model.partial_fit(batch)
        alarms = np.flatnonzero(oddness > lagged(oddness, 101)[:, :-1].max(axis=1))
        alarms = alarms[np.argsort(-oddness[alarms], kind="stable")]
        own, count = nab_gains(alarms, windows)
        gains.append(pd.Series(own, oddness[alarms], float))
        n_windows += count
    score = 50 * pd.concat(gains).sort_index(ascending=False).cumsum().max() / n_windows
    yield Row("NAB score", f"{score:.1f}", "58", bool(score >= 58))


def cpu_seconds(function, repeats=3):
    """Return the least processor time, which other programs disturb less than the clock's."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        function()
        times.append(time.process_time() - started)
    return min(times)


def metric(n):
    at = pd.date_range("2025", periods=n, freq="1min")
    return pd.DataFrame(
        {"at": at, "value": 10 * np.sin(np.arange(n) * np.pi / 720) + normal(n, 1)[:, 0]}
    )


def speed():
    frame, y = next(labelled_series("wsd"))
    n = len(frame) - len(y)
    rows, trees = lagged(frame.value.to_numpy()), IsolationForest(random_state=0)
    own = cpu_seconds(lambda: ours(frame, n))
    theirs = cpu_seconds(lambda: trees.fit(rows[:n]).score_samples(rows[n:]))
    task = f"A web metric: fit on {n:,} rows and score {len(y):,}, against the forest"
    yield within(task, own, theirs, 3)
    model = SeriesDetector().fit(frame[:n])

    def step_by_step():  # as far as the next refit
        for k in range(n, n + 2000):
            model.score_samples(frame[k : k + 1])
            model.partial_fit(frame[k : k + 1])

    own, theirs = (
        cpu_seconds(step_by_step, 1) / 2000,
        cpu_seconds(lambda: trees.predict(rows[:1]), 30),
    )
    yield within("Score and learn a row, against the forest's prediction of one", own, theirs, 1)


def growth():
    def long_table(count):
        frame = pd.concat([metric(2000).assign(host=k) for k in range(count)])
        return lambda: SeriesDetector(by="host").fit_predict(frame)

    def one_series(n):
        frame = metric(n)
        return lambda: SeriesDetector(window=n).fit_predict(frame)

    for name, make, size in ("rows", one_series, 18_000), ("series", long_table, 5):
        small, large = make(size), make(10 * size)
        times = cpu_seconds(large, 1) / cpu_seconds(small)
        figure = f"{times:.1f}× the time, {peak_bytes(large) / peak_bytes(small):.1f}× the memory"
        yield Row(f"Ten times {size:,} {name}", figure)


BENCHMARKS = [ranking, sensors, stream, speed, growth]
