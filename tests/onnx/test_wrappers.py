"""Under any meta-estimator, the graph gives Python's labels and scores."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import sklearn
from packaging.version import Version
from skl2onnx import to_onnx
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.ensemble import (
    AdaBoostClassifier,
    BaggingClassifier,
    GradientBoostingClassifier,
    RandomForestClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Perceptron, RidgeClassifier, SGDClassifier
from sklearn.metrics import f1_score, make_scorer
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    RandomizedSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC, NuSVC

from skmeb import SVDD, SoftMarginSVM
from tests.onnx.runtime import DTYPES, normal, session_of

NAMES = np.array(["né", "b", "a c"])
SVM = SoftMarginSVM()
SCALED = make_pipeline(StandardScaler(), SVM)
METHODS = ["sigmoid", "isotonic"]
METHODS += ["temperature"] * (Version(sklearn.__version__) >= Version("1.8"))


def vote(member, **settings):
    named = [("a", member), ("b", "drop"), ("c", LogisticRegression(C=0.01))]
    return VotingClassifier(named, **settings)


def stack(member, **settings):
    settings = {"final_estimator": LogisticRegression(max_iter=1000), "cv": 2} | settings
    return StackingClassifier([("a", member), ("b", LogisticRegression())], **settings)


WRAPPERS = {
    **{each: partial(CalibratedClassifierCV, cv=2, method=each) for each in METHODS},
    "rest": OneVsRestClassifier,
    "pairs": OneVsOneClassifier,
    "bagging": partial(BaggingClassifier, n_estimators=2, max_features=3, random_state=0),
    "voting": vote,
    "weighted": partial(vote, weights=[1, 9, 2]),
    "stacking": stack,
    "stacked on labels": partial(stack, stack_method="predict", passthrough=True),
    "final": lambda member: stack(LinearSVC(), final_estimator=member),
    "search": partial(GridSearchCV, param_grid={}, cv=2),
    "random search": partial(RandomizedSearchCV, param_distributions={}, n_iter=1, cv=2),
    "pipeline": lambda member: make_pipeline(StandardScaler(), member),
}
THRESHOLDS = {
    "tuned": partial(TunedThresholdClassifierCV, cv=2, thresholds=9),
    "fixed": partial(FixedThresholdClassifier, threshold=0.5),
}
ALL = WRAPPERS | THRESHOLDS


def table(n_classes):
    """Return unequal classes with many rows near a boundary, where a shifted threshold shows."""
    y = np.arange(120) % (n_classes + 1) % n_classes
    return normal(120) + 1.5 * np.eye(4)[y], y


def outputs_of(model, rows, **options):
    session = session_of(to_onnx(model, rows[:1], options=options or None))
    if hasattr(rows, "columns"):
        return session.run(None, {name: rows[[name]].to_numpy() for name in rows.columns})
    return session.run(None, {"X": rows})


def assert_same(model, dtype=np.float32, **options):
    rows = (1.5 * normal(300, seed=1) + 0.5).astype(dtype)
    labels, scores = outputs_of(model, rows, **options)[:2]
    np.testing.assert_array_equal(labels, model.predict(rows))
    if isinstance(scores[0], dict):
        scores = np.array([[each[name] for name in model.classes_] for each in scores])
    if getattr(model, "multilabel_", False) and hasattr(model.estimators_[0], "y_"):
        return  # Python then has no scores
    if hasattr(model, "predict_proba") and not options.get("raw_scores"):
        np.testing.assert_allclose(scores, model.predict_proba(rows), atol=2e-3)
    elif hasattr(model, "decision_function"):
        decisions = model.decision_function(rows)
        expected = np.c_[-decisions, decisions] if decisions.ndim == 1 else decisions
        np.testing.assert_allclose(scores, expected, atol=2e-3)


@pytest.mark.parametrize("member", [SVM, SCALED], ids=["alone", "scaled"])
@pytest.mark.parametrize(
    ("wrapper", "n_classes"), [(name, 2) for name in ALL] + [(name, 3) for name in WRAPPERS]
)
def test_each_wrapper_gives_what_python_does(wrapper, n_classes, member):
    X, y = table(n_classes)
    model = ALL[wrapper](member).fit(X, NAMES[y])
    assert_same(model, zipmap=False)
    assert_same(model, np.float64)


@pytest.mark.parametrize("inner", ALL)
@pytest.mark.parametrize("outer", ["isotonic", "rest", "pairs", "bagging", "stacking", "tuned"])
def test_wrappers_nest(outer, inner):
    if inner in ("voting", "weighted"):  # a hard vote has no scores
        member = ALL[inner](CalibratedClassifierCV(SVM, cv=2), voting="soft")
    else:
        member = ALL[inner](SVM)
    X, y = table(2 if {outer, inner} & {*THRESHOLDS} or len(inner) % 2 else 3)
    assert_same(ALL[outer](member).fit(X, 7 * y - 3), np.float64, zipmap=False)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("is_raw", [False, True])
@pytest.mark.parametrize("kind", [AdaBoostClassifier, BaggingClassifier])
def test_ensembles_give_probabilities_or_raw_scores(kind, is_raw, n_classes):
    X, y = table(n_classes)
    model = kind(SoftMarginSVM(C=100), n_estimators=4, random_state=0).fit(X, NAMES[y])
    assert_same(model, raw_scores=is_raw)


@pytest.mark.parametrize("member", [SVM, CalibratedClassifierCV(SVM, cv=2)], ids=repr)
@pytest.mark.parametrize("positive", NAMES[:2])
def test_a_threshold_is_for_its_positive_class(positive, member):
    X, y = table(2)
    scorer = make_scorer(f1_score, pos_label=positive)
    assert_same(TunedThresholdClassifierCV(member, scoring=scorer, cv=2).fit(X, NAMES[y]))
    for threshold in "auto", 0.3:
        model = FixedThresholdClassifier(member, threshold=threshold, pos_label=positive)
        assert_same(model.fit(X, NAMES[y]))


@pytest.mark.parametrize("wrapper", [*ALL.values(), lambda member: member])
def test_a_row_on_the_plane_is_labelled_as_in_python(wrapper):
    X = np.repeat([[-1.0] * 4, [1.0] * 4], 6, axis=0)
    model = wrapper(SVM).fit(X, X[:, 0] > 0)
    if not isinstance(model, CalibratedClassifierCV | StackingClassifier | VotingClassifier):
        X = np.r_[X, np.zeros((1, 4))]  # The others break this tie by rounding.
    np.testing.assert_array_equal(outputs_of(model, X, zipmap=False)[0], model.predict(X))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("outer", ["search", "random search", "pipeline"])
@pytest.mark.parametrize(
    "options", [{}, {"zipmap": "columns"}, {"zipmap": False, "output_class_labels": True}], ids=str
)
def test_options_reach_a_wrapper_within_others(options, outer, dtype):
    X, y = table(3)
    model, rows = ALL[outer](ALL["bagging"](SVM)).fit(X, NAMES[y]), X.astype(dtype)
    outputs = outputs_of(model, rows, **options)
    np.testing.assert_array_equal(outputs[0], model.predict(rows))
    assert len(outputs) == {"columns": 4, False: 3, None: 2}[options.get("zipmap")]


def test_frozen_models_and_selected_columns_convert():
    X, y = table(2)
    frozen = FrozenEstimator(SoftMarginSVM().fit(X, NAMES[y]))
    assert_same(frozen)
    assert_same(FixedThresholdClassifier(frozen, threshold=0.4).fit(X, NAMES[y]))
    assert_same(CalibratedClassifierCV(frozen).fit(X, NAMES[y]))
    assert_same(OneVsRestClassifier(RFE(SVM, n_features_to_select=2)).fit(*table(3)))
    detector = make_pipeline(FrozenEstimator(StandardScaler().fit(X)), SVDD()).fit(X)
    labels, _ = outputs_of(FrozenEstimator(detector), 2 * X)
    np.testing.assert_array_equal(labels[:, 0], detector.predict(2 * X))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("member", [SCALED, CalibratedClassifierCV(SVM, cv=2)], ids=repr)
@pytest.mark.filterwarnings("ignore:Label .* is present in all training examples")
def test_several_labels_a_row_convert(member, dtype):
    X, y = table(3)
    for targets in np.c_[y == 0, y != 1], np.c_[y > 5, y == 0, y < 5, y != 1]:
        assert_same(OneVsRestClassifier(member).fit(X, 1 * targets), dtype, zipmap=False)
    for targets in np.c_[y, y == 1], np.c_[NAMES[y], NAMES[y % 2]]:
        model, rows = MultiOutputClassifier(member).fit(X, targets), X.astype(dtype)
        labels, scores = outputs_of(model, rows, zipmap=False)
        np.testing.assert_array_equal(labels, model.predict(rows))
        assert [each.shape for each in scores] == [(120, 3), (120, 2)]


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "other",
    [
        *(SVC(), NuSVC(), LinearSVC(), RidgeClassifier(), SGDClassifier(random_state=0)),
        *(LinearDiscriminantAnalysis(), Perceptron()),
        *(LogisticRegression(), GradientBoostingClassifier(n_estimators=3, random_state=0)),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:Attribute `prob:FutureWarning")  # skl2onnx reads it
def test_the_decisions_of_other_members_are_stacked(other, n_classes):
    model = stack(other, final_estimator=SVM, stack_method="decision_function")
    assert_same(model.fit(*table(n_classes)))


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_forest_may_vote_and_have_the_last_word(dtype):
    forest = RandomForestClassifier(3, random_state=0)
    assert_same(VotingClassifier([("a", SVM), ("b", forest)]).fit(*table(3)), dtype)
    assert_same(stack(SVM, final_estimator=forest).fit(*table(3)), dtype)


@pytest.mark.parametrize("wrapper", ["bagging", "pairs", "stacked on labels", "tuned"])
def test_the_columns_of_a_frame_may_come_in_any_order(wrapper):
    X, y = table(2)
    frame = pd.DataFrame(X, columns=list("abcd"))
    picked = make_pipeline(make_column_transformer((StandardScaler(), ["b", "a"])), SVM)
    model = ALL[wrapper](picked if wrapper == "tuned" else SVM).fit(frame, y)
    labels, _ = outputs_of(model, frame.iloc[:, ::-1], zipmap=False)
    np.testing.assert_array_equal(labels, model.predict(frame))


def test_a_threshold_on_another_member_is_kept():
    other = FixedThresholdClassifier(LogisticRegression(), threshold=0.8)
    assert_same(VotingClassifier([("a", SVM), ("b", other)]).fit(*table(2)))


def test_a_precomputed_kernel_is_cut_for_each_pair():
    X, y = table(3)
    model = OneVsOneClassifier(SoftMarginSVM(kernel="precomputed")).fit(X @ X.T, y)
    np.testing.assert_array_equal(outputs_of(model, X @ X.T)[0], model.predict(X @ X.T))


def test_votes_do_not_hide_a_row_with_nan():
    X, y = table(3)
    model = ALL["bagging"](SVM).fit(X, y)
    _, scores = outputs_of(model, np.r_[X[:1], np.full((1, 4), np.nan)], zipmap=False)
    assert np.isnan(scores).tolist() == [[False] * 3, [True] * 3]


def test_what_would_be_wrong_is_refused():
    X, y = table(2)
    members = [("a", SVM), ("b", QuadraticDiscriminantAnalysis())]
    faults = {
        "decision_function of Quadratic": StackingClassifier(
            members, stack_method="decision_function"
        ),
        "a later step needs its transform": make_pipeline(stack(SVM), LogisticRegression()),
    }
    for fault, model in faults.items():
        with pytest.raises(ValueError, match=fault):
            to_onnx(model.fit(X, y), X)
    with pytest.raises(ValueError, match="nocl with zipmap"):
        to_onnx(ALL["bagging"](SVM).fit(X, y + 1), X, options={"nocl": True})


def test_a_wrapper_without_a_skmeb_model_is_left_to_skl2onnx():
    X, y = table(3)
    model = OneVsRestClassifier(LogisticRegression()).fit(X, y)
    assert not any("skmeb" in node.name for node in to_onnx(model, np.float32(X)).graph.node)
    assert_same(model)
