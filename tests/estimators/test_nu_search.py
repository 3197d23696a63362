import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_wine, make_classification
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from skmeb import ReducedHullSVM
from skmeb._estimators.labelled import Labelled
from skmeb._estimators.nu_search import PATH, ranked_candidates, stratified_folds
from tests import dirty


def search(accuracy, margin=lambda nu: nu, n=6000):
    """Return the choice and the values tried, if so many of the rows are right under each `nu`."""
    tried = []

    def trial(nu, held_out, previous):
        tried.append(nu)
        return {"margin_": margin(nu)}, np.where(held_out < accuracy(nu) * n, 9.0, -9.0)

    labelled = Labelled(np.arange(n) % 2, np.arange(2), None)
    return ranked_candidates(trial, labelled, np.arange(n), False)[0], sorted(
        set(tried), reverse=True
    )


@pytest.mark.parametrize("peak", range(12))
def test_the_peak_is_found_and_the_slow_fits_beyond_it_are_not_made(peak):
    chosen, tried = search(lambda nu: 0.9 - 0.1 * abs(np.log(nu / PATH[peak])))
    assert chosen == PATH[peak]
    assert tried[-1] >= PATH[peak + 3]


def test_a_flat_start_does_not_end_the_path():
    chosen, _ = search(lambda nu: 0.7 if nu > PATH[3] else 0.9)
    assert PATH[4] <= chosen <= PATH[3]


def test_steps_shorten_when_the_margin_collapses():
    _, tried = search(lambda nu: 0.9 - 0.1 * abs(np.log(nu / PATH[2])), lambda nu: nu**8)
    assert tried[-1] == PATH[3]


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


def test_copies_of_a_row_are_held_out_together():
    ranks = np.repeat(np.arange(12), 3)
    folds = stratified_folds(Labelled(ranks % 2, np.arange(2), None), ranks).reshape(12, 3)
    assert (folds == folds[:, :1]).all()
    assert np.bincount(folds[:, 0]).tolist() == [4, 4, 4]


@pytest.mark.parametrize(("n_rare", "n_folds"), [(1400, 3), (1600, 2), (3000, 1)])
def test_large_classes_need_fewer_folds(n_rare, n_folds):
    ranks = np.arange(10_000)
    folds = stratified_folds(Labelled(ranks < n_rare, np.array([False, True]), None), ranks)
    assert folds.max() == n_folds - 1
