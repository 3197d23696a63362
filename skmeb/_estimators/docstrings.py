"""The parts of the docstrings that several estimators share."""

import textwrap
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)

_SECTIONS = {
    "solver_parameters": """
        tol : float, default=None
            The relative gap at which to stop. None is 1e-9 for "auto" and "active-set" (1e-6
            with a kernel, or with shapes other than points and balls), 1e-6 for "newton-cg" and
            "lbfgs", 1e-3 for the Frank-Wolfe family and 1e-2 for "scmwu".
        max_iter : int, default=None
            None is a finite cap that suits the solver.
        solver_options : dict, default=None
            The solver's own knobs. An unknown key is an error.
        warm_start : bool, default=False
            Whether to start from the previous fit.
        verbose : bool, default=False
            Whether to keep one progress line up to date on stderr.
        """,
    "kernel_parameters": """
        gamma : {"scale", "median", "auto"} or float, default=None
            The coefficient of "rbf", "laplacian" and "poly". None is "scale", or "median" where
            "scale" would make all rows look alike. "scale" and "auto" are as in
            `sklearn.svm.SVC`, but for "laplacian" "scale" divides by the standard deviation,
            not the variance, so that the unit does not matter. "median" is 1 over the median
            squared distance between different rows, or for "laplacian" their median ℓ1
            distance: an offset or a few wild values do not move it. Sample weights count as
            repeats.
        degree : int, default=3
            The degree of "poly".
        coef0 : float, default=0.0
            The constant term of "poly".
        cache_size : float, default=200
            The memory for kernel values, in MB, in fitting and in predicting.
        """,
    "detector_parameters": """
        nu : "auto" or float in [0, 1], default="auto"
            At most this fraction of the training weight is outside the ball. It stands for
            ``C = 1 / (nu * Σ w)``. 0 is the hard ball, and 1 a ball of radius 0. "auto" is 0.5,
            with a threshold that flags 10% of new rows. A number, or `C`, makes the ball's
            surface the threshold.
        C : float, default=None
            The price of an outlier. If given, it replaces `nu`.
        contamination : float in (0, 0.5], default=None
            If given, the threshold flags this share of new rows. Training rows are scored as if
            they were new, so the same share of them is flagged.
        """,
    "detector_attributes": """
        center_ : ndarray of shape (n_features,)
            The centre. Only with the linear kernel.
        radius_ : float
            The radius, not its square. Where several are optimal, the smallest.
        nu_ : float
            The number that `nu` or `C` stood for. "auto" is 1 where, at 0.5, the rows would tie on
            the ball's surface, as flags and unit vectors can.
        offset_ : float
            The threshold on `score_samples`.
        dual_coef_ : ndarray
            The dual weights of the core set. With a kernel, the centre is their combination.
        support_vectors_ : {ndarray, sparse matrix} of shape (n_support, n_features)
            The rows of the core set. Only with a kernel other than the linear one.
        gamma_ : float
            The number that `gamma` stood for. Only with "rbf", "laplacian" and "poly".
        """,
    "classifier_parameters": """
        kernel : str or callable, default="linear"
            "linear", "rbf", "laplacian", "poly", "cosine", a positive semidefinite function of
            two matrices, or "precomputed".
        {kernel_parameters}
        on_overlap : {"warn", "raise"}, default="warn"
            If two hulls overlap, "warn" issues `skmeb.exceptions.NotSeparableWarning` and fits
            the model of `SoftMarginSVM`, or for shapes the plane of least hinge loss. "raise"
            raises `NotSeparableError`.
        n_jobs : int, default=None
            How many pairs of classes to fit at once, as in joblib.
        solver : str, default="auto"
            "auto" is "active-set", the fastest way to a tight answer. There are also
            "frank-wolfe" and "away-step", and with the linear kernel "scmwu".
        {solver_parameters}
        """,
    "classifier_attributes": """
        classes_ : ndarray of shape (n_classes,)
            The labels. With more than two, each pair of them gets a model, in the order
            (0, 1), (0, 2), ..., (1, 2), ... Then `margin_`, `separable_`, `closest_points_`,
            `dual_coef_`, `history_`, `n_iter_` and the certificate have one entry a pair.
        coef_ : ndarray of shape (n_pairs, n_features)
            The planes, scaled and signed as in `sklearn.svm.SVC`. Only with the linear kernel.
        intercept_ : ndarray of shape (n_pairs,)
            Their constant terms.
        margin_ : float
            The full distance between the hulls; 0 if they overlap.
        separable_ : bool
            Whether the hulls have been shown to be apart. If not, the model is a soft margin.
        closest_points_ : ndarray of shape (2, n_features)
            A point of each hull, in the order of `classes_`. Only with the linear kernel.
        support_vectors_ : {ndarray, sparse matrix, Shapes} of shape (n_support, n_features)
            The rows of the core set.
        dual_coef_ : ndarray of shape (n_support,)
            Their weights, which sum to +1 on the plane's positive side and -1 on the other.
        kernel_coef_ : ndarray of shape (n_classes - 1, n_support)
            Their coefficients in the decision function, as `sklearn.svm.SVC.dual_coef_`. With
            the linear kernel, only for rows whose hulls are apart.
        support_labels_ : ndarray of shape (n_support,)
            Their classes.
        n_support_ : ndarray of shape (n_classes,)
            How many each class has.
        gamma_ : float
            The number that `gamma` stood for. Only with "rbf", "laplacian" and "poly".
        """,
    "certificate": """
        lower_bound_, upper_bound_ : float
            The optimal value lies between them, wherever the solver stopped.
        gap_ : float
            ``upper_bound_ / lower_bound_ - 1``; 0 where the optimum is 0 to rounding.
        converged_ : bool
            Whether `gap_` is within `tol`.
        solver_ : str
            The solver that ran.
        route_ : tuple of str
            The methods that it ran, in order. The names are for diagnosis, and may change.
        n_iter_ : int
            The solver's number of iterations.
        history_ : ndarray of shape (n_records, 4)
            Iteration, seconds, lower bound and upper bound, thinned in long runs.
        support_ : ndarray of int
            The core set, as increasing row numbers of `X`.
        n_samples_fit_, n_features_in_ : int
            The shape of `X`.
        feature_names_in_ : ndarray of str
            The names of its columns, if `X` had any.
        """,
}


def documented(cls: _Class) -> _Class:
    """Fill the shared sections into a class's docstring."""
    for name, section in reversed(_SECTIONS.items()):  # a section may name an earlier one
        if cls.__doc__:  # absent under python -OO
            # Python 3.13 dedents docstrings, so take the indentation from the text.
            before = cls.__doc__.partition(f"{{{name}}}")[0]
            indent = before[len(before.rstrip(" ")) :]
            text = textwrap.indent(textwrap.dedent(section), indent).strip()
            cls.__doc__ = cls.__doc__.replace(f"{{{name}}}", text)
    return cls
