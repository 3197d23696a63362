"""The C-SVM."""

from dataclasses import replace
from typing import Any, Self

from sklearn.utils.validation import check_is_fitted

from skmeb._estimators import pairs
from skmeb._estimators.classifier import PairClassifier
from skmeb._estimators.docstrings import documented
from skmeb._estimators.fitting import begin
from skmeb._estimators.one_vs_rest import fit_classes
from skmeb._estimators.spaces import KernelName, is_named
from skmeb._solvers.request import warn_unless_converged
from skmeb._utils.checks import check_choice, check_number
from skmeb._utils.persistence import public, without_zeros
from skmeb._utils.typing import Floats
from skmeb.shapes import Points, Shapes


@public("skmeb")
@documented
class SoftMarginSVM(PairClassifier):
    """The C-SVM: a classifier for any table, whose classes may overlap or be rare.

    It minimises ``‖w‖² / 2 + C Σ weight × loss``, with a free intercept, for each class against the
    rest or for each pair of classes. The bounds are on that objective, one for each model.

    Parameters
    ----------
    C : float, default=1.0
        The price of the loss. Lower is smoother.
    loss : {"auto", "hinge", "squared_hinge"}, default="auto"
        "hinge" is the problem of `sklearn.svm.SVC`, and "squared_hinge" that of `LinearSVC`.
        "auto" is the second for the linear kernel, and otherwise the first, unless that gives
        every row one score, as it can beside a rare class. `route_` then has "squared-hinge".
    multi_class : {"auto", "ovr", "ovo"}, default="auto"
        With three or more classes, "ovr" fits each against the rest, and the largest score wins.
        "ovo" fits each pair, and they vote. "auto" is "ovr" for the linear kernel, as in
        `LinearSVC`, and otherwise "ovo", as in `SVC`.
    class_weight : dict or "balanced", default=None
        A factor on the weight of each class's rows. "balanced" gives all classes the same total
        weight, with `sample_weight` counted, as in `sklearn.svm.LinearSVC`. As there, under
        "ovr" a class's factor counts only in its own model.
    kernel : str or callable, default="linear"
        "linear", "rbf", "laplacian", "poly", "cosine", a positive semidefinite function of
        two matrices, or "precomputed".
    {kernel_parameters}
    n_jobs : int, default=None
        How many models to fit at once, as in joblib. With None, linear one-vs-rest on rows in
        memory uses the threads that OpenMP allows.
    solver : str, default="auto"
        "auto" is "active-set". The squared loss is a distance between hulls, so it also takes
        "frank-wolfe" and "away-step", and with the linear kernel "scmwu".
    {solver_parameters}

    Attributes
    ----------
    classes_ : ndarray
        The labels.
    coef_ : ndarray of shape (n_models, n_features)
        The normal of each class, or of each pair. Only with the linear kernel.
    intercept_ : ndarray of shape (n_models,)
        The constant terms.
    support_vectors_ : {ndarray, sparse matrix} of shape (n_support, n_features)
        The rows of `support_`. Only with another kernel, since they may be most of `X`.
    {certificate}

    See Also
    --------
    ReducedHullSVM : The same family of planes, by the share of rows inside the margin.

    Examples
    --------
    >>> from skmeb import SoftMarginSVM
    >>> svm = SoftMarginSVM(C=0.25).fit([[-1], [1]], ["a", "b"])
    >>> svm.coef_.round(9).tolist(), round(svm.upper_bound_, 9)
    ([[0.5]], 0.25)
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        loss: str = "auto",
        multi_class: str = "auto",
        class_weight: Any = None,
        kernel: KernelName = "linear",
        gamma: str | float | None = None,
        degree: int = 3,
        coef0: float = 0.0,
        cache_size: float = 200,
        n_jobs: int | None = None,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        solver_options: dict[str, Any] | None = None,
        warm_start: bool = False,
        verbose: bool = False,
    ) -> None:
        self.C = C
        self.loss = loss
        self.multi_class = multi_class
        self.class_weight = class_weight
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.cache_size = cache_size
        self.n_jobs = n_jobs
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.solver_options = solver_options
        self.warm_start = warm_start
        self.verbose = verbose

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        # On text, a class's model has few of the words and few of the rows.
        tables = state.keys() & {"coef_", "_packed_coef_"} if state.get("_is_ovr_") else ()
        return state | {name: without_zeros(state[name]) for name in tables}

    @property
    def dual_coef_(self) -> Floats:
        """The support vectors' coefficients in each model's decision function."""
        coef = self.kernel_coef_
        coef = coef if self._is_ovr_ else pairs.unpack(coef, self._owners_)
        return coef[0] if len(coef) == 1 else coef

    @property
    def kernel_coef_(self) -> Floats:
        """The same, with those of pairs packed as `SVC.dual_coef_` is."""
        check_is_fitted(self)
        return self.__dict__["_packed_coef_"]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the plane of each class, or of each pair.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows. With the linear kernel, memory maps and Dask arrays are read where
            they are.
        y : array-like of shape (n_samples,)
            Their labels.
        sample_weight : array-like of shape (n_samples,), default=None
            A weight of k is the row k times, and 0 is no row.

        Returns
        -------
        self
            The fitted estimator.
        """
        request, previous = begin(self)
        price = check_number("C", self.C, above=0)
        loss = check_choice("loss", self.loss, ("auto", "hinge", "squared_hinge"))
        scheme = check_choice("multi_class", self.multi_class, ("auto", "ovr", "ovo"))
        if isinstance(X, Shapes) and not isinstance(X, Points):
            raise ValueError("SoftMarginSVM takes rows. For shapes, use HardMarginSVM.")
        problem = self._read(X, y, sample_weight, self.class_weight, request)
        is_ovr = scheme == "ovr" or (scheme == "auto" and is_named(self.kernel, "linear"))
        is_ovr = is_ovr and len(self.classes_) > 2
        previous = previous if previous.get("_is_ovr_") == is_ovr else {}
        labelled = problem.labelled
        problem = replace(problem, labelled=labelled.with_weights(price * labelled.weight_array))
        found = fit_classes(problem, loss, previous) if is_ovr else problem.fit_soft(loss, previous)
        attributes = problem.attributes(found, is_ovr)
        del attributes["margin_"], attributes["separable_"]
        self._remember(attributes)
        warn_unless_converged(next((x.run.warning for x in found if x.run.warning), None))
        return self
