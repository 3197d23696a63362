"""Known anomalies and dismissed alarms."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from scipy import sparse
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmeb import BallEnsemble
from tests.ensemble.tables import documents, fitted, flagged, normal, orders, with_column

pytestmark = pytest.mark.filterwarnings("ignore:.*by values that training lacked")


def frauds(n, seed):
    """Return rows that lie well within the normal ones, in a corner of two columns."""
    X = normal(n, 8, seed)
    X[:, :2] = 1.5 + 0.15 * X[:, :2]
    return X


def auc(model, usual, odd):
    scores = np.r_[model.score_samples(usual), model.score_samples(odd)]
    return roc_auc_score(np.arange(len(scores)) < usual.shape[0], scores)


def labelled(X, known, **parameters):
    labels = np.r_[np.full(len(X), np.nan), np.ones(len(known))]
    return BallEnsemble(random_state=0, **parameters).fit(np.r_[X, known], labels=labels)


X, NEW, FRAUDS = normal(1500, 8), normal(2000, 8, seed=1), frauds(150, seed=2)


@pytest.mark.parametrize(("n_known", "least"), [(1, 0.8), (3, 0.93), (10, 0.97)])
def test_known_anomalies_teach_their_kind_and_keep_the_rate(n_known, least):
    known = frauds(n_known, seed=3)
    plain = fitted(X)
    assert auc(plain, NEW, FRAUDS) < 0.7
    balls = plain.estimators_
    for model in labelled(X, known), plain.add_labels(known, [True] * n_known):
        assert auc(model, NEW, FRAUDS) > least
        assert flagged(model, known) == 1
        assert 0.03 < flagged(model, NEW) < 0.07
        assert 0.16 < np.mean(model.p_values(NEW) <= 0.2) < 0.24
    assert plain.estimators_ is balls


@pytest.mark.parametrize("contamination", [0.01, 0.05])
def test_an_anomaly_of_a_new_kind_is_an_alarm_on_the_normal_side(contamination):
    model = labelled(X, frauds(30, seed=3), contamination=contamination)
    far = NEW[:100] + np.array([-3, -3, 0, 0, 0, 0, 0, 7])
    assert flagged(model, far) == 1
    assert set(model.reasons(far)["kind"]) == {"extreme"}


def test_zeros_may_hide_anomalies_and_a_wrong_label_costs_little():
    rows = np.r_[X, frauds(40, seed=3)]
    labels = (np.arange(len(rows)) >= 1530).astype(int)
    assert auc(BallEnsemble(random_state=0).fit(rows, labels=labels), NEW, FRAUDS) > 0.97
    labels[0] = 1
    model = BallEnsemble(random_state=0).fit(rows, labels=labels)
    assert auc(model, NEW, FRAUDS) > 0.96
    assert 0.03 < flagged(model, NEW) < 0.07


def test_a_wrong_label_on_a_frequent_row_floods_nothing():
    rows = np.r_[X, np.zeros((500, 8))]
    model = labelled(rows, np.r_[frauds(9, seed=3), rows[-1:]])
    assert flagged(model, rows[-1:]) == 0
    assert flagged(model, FRAUDS) > 0.7


def test_a_known_anomaly_is_no_training_row():
    clump = 6 + 0.1 * normal(300, 8, seed=3)
    assert flagged(fitted(np.r_[X, clump]), clump) < 0.1
    model = labelled(X, clump)
    assert flagged(model, 6 + 0.1 * normal(50, 8, seed=4)) == 1
    assert {x.n_samples_fit_ for x in model.estimators_} == {
        x.n_samples_fit_ for x in fitted(X).estimators_
    }


def test_a_dismissed_alarm_excuses_its_like_and_nothing_else():
    model, spikes = fitted(X), NEW[:101] * (1 - 0.9 * np.eye(8)[3]) + 7 * np.eye(8)[3]
    assert flagged(model, spikes) == 1
    model.add_labels(spikes[:1], [0])
    assert flagged(model, spikes[1:]) < 0.2
    for other in -spikes, spikes + 7 * np.eye(8)[5], spikes * (1 + 99 * np.eye(8)[3]):
        assert flagged(model, other) == 1
    assert 0.03 < flagged(model, NEW) < 0.07


def test_dismissing_one_new_level_does_not_dismiss_another():
    model, new = fitted(orders(800)), orders(60, seed=1, first=800)
    model.add_labels(new[:1].assign(city="Kiel"), [False])
    assert flagged(model, new.assign(city="Kiel")) < 0.25
    assert flagged(model, new.assign(city="Atlantis")) == 1


@pytest.mark.parametrize("city", ["Oslo", "Kiel"])
def test_dismissing_an_odd_price_excuses_no_new_level(city):
    model, new = fitted(orders(800)), orders(60, seed=1, first=800).assign(price=1.0, items=9)
    model.add_labels(new[:1].assign(city=city), [False])
    assert flagged(model, new.assign(city=city)) < 0.5
    assert flagged(model, new.assign(city="Atlantis")) == 1


def test_a_later_label_replaces_the_earlier_in_any_container():
    frame = orders(600)
    row = frame.iloc[[fitted(frame).score_samples(frame).argmin()]]
    model = fitted(frame).add_labels(row, [1]).add_labels(row.to_dict("records"), [0])
    expected = fitted(frame).add_labels(row, [0])
    np.testing.assert_allclose(model.score_samples(frame), expected.score_samples(frame), atol=1e-4)
    assert model.predict(row) == 1
    assert model.add_labels(pd.concat([row, row]), [0, 1]).predict(row) == -1


@pytest.mark.parametrize("first", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("later", [np.asarray, sparse.csr_array])
def test_a_label_finds_its_row_beside_an_ignored_column(first, later):
    rows = normal(300, 3)
    expected = fitted(rows, column_roles={2: "ignore"}).add_labels(rows[:1], [0])
    model = fitted(first(rows), column_roles={2: "ignore"}).add_labels(first(rows[:1]), [1])
    model.add_labels(later(rows[:1]), [0])
    np.testing.assert_allclose(model.score_samples(rows), expected.score_samples(rows), atol=1e-4)


def test_default_zeros_do_not_displace_a_dismissal():
    far = np.eye(1, 8) * 9
    model = fitted(X[:300], n_estimators=2).add_labels(far, [0])
    assert model.partial_fit(X[300:1000], labels=np.zeros(700)).predict(far) == 1


def test_levels_and_gaps_of_a_raw_table_are_learnt_and_told():
    def fraud(n, seed):
        return orders(n, seed, first=5000).assign(city="Lima", rating=np.nan, gift=True, tier=30)

    model = fitted(orders(1000)).add_labels(fraud(8, seed=1), np.ones(8))
    rows = fraud(60, seed=2)
    assert flagged(model, rows) > 0.9
    told = model.reasons(rows)
    assert np.mean(told.kind == "known") > 0.8
    assert told.column.isin(["city", "rating", "gift", "tier"]).mean() > 0.9
    assert told.query("kind == 'known'").reason.str.endswith("like known anomalies").all()
    assert told.column.tolist() == model.explain(rows).idxmax(axis=1).tolist()
    np.testing.assert_allclose(model.explain(rows).sum(axis=1), 1)


def embeddings(n, topic, seed):
    return 0.35 * normal(4, 200, seed=9)[np.resize(topic, n)] + normal(n, 200, seed)


def texts(n, topic, seed):
    return sparse.vstack(
        [documents(n // len(topic), x, 10 * seed + k, n_words=3000) for k, x in enumerate(topic)]
    ).tocsr()


@pytest.mark.parametrize("make", [embeddings, texts])
def test_a_topic_of_the_training_rows_can_be_taught(make):
    model = fitted(make(800, [0, 1, 2] * 3 + [3], seed=0), n_estimators=2)
    usual, odd = make(150, [0, 1, 2], seed=1), make(100, [3], seed=2)
    before = auc(model, usual, odd)
    assert auc(model.add_labels(make(6, [3], seed=3), [1] * 6), usual, odd) > max(before, 0.9)


def test_labels_outlast_a_window_and_a_pickle_but_not_a_fit():
    model = BallEnsemble(window=600, random_state=0, n_estimators=2)
    model.partial_fit(np.r_[X[:100], frauds(10, seed=3)], labels=[None] * 100 + [1] * 10)
    for rows in np.split(X[100:], 14):
        model = pickle.loads(pickle.dumps(model.partial_fit(rows)))
    assert auc(model, NEW, FRAUDS) > 0.96
    assert auc(model.fit(X), NEW, FRAUDS) < 0.7


def test_the_memory_of_labels_is_bounded():
    model = fitted(X, n_estimators=1)
    sizes = [
        len(
            pickle.dumps(
                model.add_labels(np.r_[frauds(600, k), normal(600, 8, k)], [1] * 600 + [0] * 600)
            )
        )
        for k in range(3)
    ]
    assert sizes[2] < 1.05 * sizes[0]


@pytest.mark.parametrize(
    "spell",
    [
        list,
        lambda x: pd.Series(x, dtype="boolean", index=np.arange(len(x))[::-1]),
        lambda x: pl.Series(x),
        lambda x: np.ma.masked_invalid(np.array(x, dtype=float)),
        lambda x: dd.from_pandas(pd.Series(x, dtype=float), npartitions=3),
    ],
)
def test_labels_come_in_any_container(spell):
    labels = [True, False] + [None] * 298
    found, expected = (
        BallEnsemble(random_state=0, n_estimators=1).fit(X[:300], labels=each).score_samples(FRAUDS)
        for each in (spell(labels), np.array(labels, dtype=float))
    )
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("method", ["fit", "partial_fit", "add_labels"])
@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([-1, 1, 1], "got -1.*labels == -1"),
        (["fraud", "ok", "ok"], "got 'fraud'.*labels == value"),
        ([0.5, 0, 1], "got 0.5"),
        ([0, 1], "Pass one for each row"),
    ],
)
def test_a_refused_call_leaves_the_detector_as_it_was(method, labels, message):
    model = labelled(X[:200], FRAUDS[:3], n_estimators=1)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        getattr(model, method)(X[:3], labels=labels)
    assert pickle.dumps(model) == before


def test_anomalies_alone_are_refused():
    with pytest.raises(ValueError, match="Every training row is labelled as an anomaly"):
        BallEnsemble().fit(with_column(np.arange(30)), labels=np.ones(30))


@pytest.mark.parametrize("routing", [False, True])
def test_searches_split_labels_by_fold(routing):
    rows = np.r_[X[:600], FRAUDS[:40]]
    order = np.random.default_rng(0).permutation(640)
    rows, y = rows[order], order >= 600
    pipeline = make_pipeline(StandardScaler(), BallEnsemble(random_state=0, n_estimators=2))
    labels = {"labels" if routing else "ballensemble__labels": np.where(y, 1, np.nan)}
    options = {"scoring": lambda model, X, y: roc_auc_score(y, -model.score_samples(X)), "cv": 2}
    with sklearn.config_context(enable_metadata_routing=routing):
        assert (
            cross_validate(pipeline, rows, y, params=labels, **options)["test_score"].min() > 0.95
        )
        search = GridSearchCV(pipeline, {"ballensemble__n_estimators": [1]}, **options)
        assert search.fit(rows, y, **labels).best_score_ > 0.95
        # Groups go to the splitter alone, as they did before `fit` took them.
        assert search.set_params(cv=GroupKFold(2)).fit(rows, y, groups=order % 4).best_score_ < 0.75
