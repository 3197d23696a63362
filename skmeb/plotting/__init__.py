"""Pictures of a fit. They need Matplotlib, which is imported when one is drawn."""

from skmeb.plotting._ball import BallDisplay
from skmeb.plotting._convergence import ConvergenceDisplay
from skmeb.plotting._explanation import ExplanationDisplay
from skmeb.plotting._series import SeriesDisplay

__all__ = ["BallDisplay", "ConvergenceDisplay", "ExplanationDisplay", "SeriesDisplay"]
