"""Export to ONNX. It needs skl2onnx, which is imported when the converters are registered."""

__all__ = ["register_converters"]


def register_converters() -> None:
    """Let skl2onnx convert every skmeb estimator, alone, in a pipeline or in a meta-estimator.

    Call it before `skl2onnx.to_onnx`. A second call changes nothing.

    Balls and detectors get the outputs of `sklearn.svm.OneClassSVM`: ``label`` is `predict` and
    ``scores`` is `decision_function`, each as one column. Classifiers get those of
    `sklearn.svm.SVC`: ``label``, and one column of ``probabilities`` for each class, which holds
    scores. The largest is the label's, so with two classes they are minus and plus
    `decision_function`. A row that `predict` would refuse, for NaN or infinity, gets NaN scores,
    and from a ball or a detector the label -1.

    Raises
    ------
    ImportError
        If skl2onnx is not installed.

    Examples
    --------
    >>> import numpy as np
    >>> import skmeb.onnx
    >>> from skl2onnx import to_onnx
    >>> skmeb.onnx.register_converters()
    >>> X = np.array([[0.0, 0.0], [6.0, 8.0], [3.0, 1.0]])
    >>> exported = to_onnx(skmeb.MinimumEnclosingBall().fit(X), X)
    >>> [output.name for output in exported.graph.output]
    ['label', 'scores']
    """
    try:
        import skl2onnx  # noqa: F401
    except ImportError as error:
        raise ImportError("Export to ONNX needs skl2onnx: pip install skl2onnx.") from error
    from skmeb.onnx._converters import register
    from skmeb.onnx._wrappers.converters import register_wrappers

    register()
    register_wrappers()
