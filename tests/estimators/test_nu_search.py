import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_wine, make_classification
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from skmeb import ReducedHullSVM
from skmeb._estimators.labelled import Labelled
from skmeb._estimators.nu_search import PATH, _auc, stratified_folds, walk
from tests import dirty


def search(score):
    """Return the best value on the path, and those that were tried."""
    tried = []
    scores = walk(lambda nu: tried.append(nu) or score(nu), PATH, clear_loss=0.005)
    return max(scores, key=scores.get), tried


@pytest.mark.parametrize("peak", range(11))
def test_the_peak_is_found_and_the_slow_fits_beyond_it_are_not_made(peak):
    chosen, tried = search(lambda nu: 0.9 - 0.1 * abs(np.log(nu / PATH[peak])))
    assert (chosen, tried[-1]) == (PATH[peak], PATH[peak + 1])


def test_a_flat_start_does_not_end_the_path():
    chosen, tried = search(lambda nu: 0.7 if nu > PATH[2] else 0.9)
    assert (chosen, tried[-1]) == (PATH[2], PATH[4])


def test_the_path_ends_where_the_hulls_meet():
    chosen, tried = search(lambda nu: 1 - nu if nu > PATH[3] else None)
    assert (chosen, tried[-1]) == (PATH[2], PATH[3])


@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(1, 4)), min_size=4, max_size=30))
def test_rounding_does_not_rank_rows_that_tie(rows):
    levels, weights = np.transpose(rows).astype(float)
    is_positive = np.arange(len(rows)) % 2 == 0
    rounded = levels + 1e-7 * np.random.default_rng(0).normal(size=len(rows))
    area = _auc(np.where(is_positive, rounded, -rounded), is_positive, weights)
    assert area == pytest.approx(roc_auc_score(is_positive, levels, sample_weight=weights))


def test_auto_is_as_accurate_as_a_search_over_c_on_wine():
    X, y = load_wine(return_X_y=True)
    models = ReducedHullSVM(nu="auto", kernel="rbf"), GridSearchCV(SVC(), {"C": [0.1, 1, 10]})
    ours, theirs = (cross_val_score(model, scale(X), y).mean() for model in models)
    assert ours >= theirs - 0.005


def test_auto_does_not_favour_the_large_decisions_of_a_small_nu():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((6000, 5))
    truth = np.square(X).sum(axis=1) > 4.35
    y = (truth ^ (rng.random(len(X)) < 0.125))[:2000]
    models = ReducedHullSVM(nu="auto", kernel="rbf"), SVC()
    ours, theirs = (model.fit(X[:2000], y).score(X[2000:], truth[2000:]) for model in models)
    assert ours >= theirs - 0.005


def test_sparse_and_dense_rows_choose_alike():
    X, y = make_classification(200, 6, n_informative=4, n_classes=3, random_state=0)
    model = ReducedHullSVM(on_overlap="raise")
    assert model.fit(X, y).nu_ == model.fit(sparse.csr_array(X), y).nu_


@pytest.mark.parametrize("seed", [317, 1035, 1337])
def test_constant_columns_and_the_size_of_a_fill_value_leave_the_choice_alone(seed):
    assert dirty.check(seed) == "right"


@pytest.mark.parametrize("seed", [3833, 4089, 4291, 4501, 5301, 5779])
def test_rows_that_tie_on_a_plane_leave_the_choice_alone(seed):
    assert dirty.check(seed) == "right"


def test_copies_of_a_row_are_held_out_together():
    ranks = np.repeat(np.arange(12), 3)
    folds = stratified_folds(Labelled(ranks % 2, np.arange(2), None), ranks)
    assert sorted(np.concatenate(folds)) == list(range(36))
    for rows in folds:
        assert np.unique(ranks[rows], return_counts=True)[1].tolist() == [3] * 4


@pytest.mark.parametrize(("n_rare", "n_folds"), [(350, 3), (400, 2), (750, 1)])
def test_large_classes_need_fewer_folds(n_rare, n_folds):
    ranks = np.arange(10_000)
    folds = stratified_folds(Labelled(ranks < n_rare, np.array([False, True]), None), ranks)
    assert len(folds) == n_folds
