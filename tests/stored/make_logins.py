"""The cases of `logins_3.pickle.gz` and `logins_3.skops`, which only format 3 can store."""

import datetime
import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import skops.io
from scipy import sparse

from skmeb import BallEnsemble
from tests.stored.make import with_words
from tests.stored.make_frames import every_kind, uniform


def logins(first, stop):
    """Return eight logins a day, in the office hours of Tokyo."""
    rows = np.arange(first, stop)
    draws = [uniform(rows, salt) for salt in range(5)]
    hours = 24 * (rows // 8) + 9 + 8 * draws[0]
    stamps = pd.Timestamp("2024", tz="Asia/Tokyo") + pd.to_timedelta(hours, "h").round("s")
    return pd.DataFrame(
        {
            "stamp": stamps,
            "lunch": [datetime.time(12, int(60 * draw)) for draw in draws[1]],
            "size": draws[2] + draws[3],
            "port": pd.Categorical(np.array([22, 80, 443])[(3 * draws[4]).astype(int)]),
            "host": [f"lone{row}" if row % 50 == 7 else f"host{'ABC'[row % 3]}" for row in rows],
            "email": [f"user{row}@example.org" for row in rows],
        }
    )


def words(first, stop):
    rows = np.arange(first, stop)
    return sparse.csr_array(with_words(np.c_[uniform(rows, 0), uniform(rows, 1)]))


def models():
    X = logins(0, 400)

    def detector(**parameters):
        parameters = {"max_samples": 200, "column_roles": {"email": "ignore"}} | parameters
        return BallEnsemble(n_estimators=1, random_state=0, **parameters)

    labelled = detector().fit(X, labels=np.where(X.index == 3, 0, np.nan))
    frames = pickle.loads(
        gzip.decompress(Path(__file__).with_name("frames_2.pickle.gz").read_bytes())
    )
    return {
        "labelled": labelled.add_labels(logins(400, 404).assign(size=[9, 1, 8, 1]), [1, 0, 1, 0]),
        "groups": detector(categorical_features=["port"]).fit(X, groups=X.index // 8),
        "ordered": detector(ordered=True, categorical_features=None).fit(X),
        "mask": detector(categorical_features=X.columns == "port").fit(X.astype({"port": int})),
        "unfitted": detector(categorical_features=[3]),
        "words": detector(column_roles=None).fit(words(0, 60)),
        "from format 2": frames["repeated rows"][0]
        .set_params(max_samples=200)
        .partial_fit(every_kind(200, 300)[["count", "flag", "city"]]),
    }


if __name__ == "__main__":
    stored = models()
    with gzip.open(Path(__file__).with_name("logins_3.pickle.gz"), "xb") as file:
        pickle.dump({name: pickle.dumps(each, 4) for name, each in stored.items()}, file, 4)
    with open(Path(__file__).with_name("logins_3.skops"), "xb") as file:
        skops.io.dump(stored["labelled"], file, compression=8)
