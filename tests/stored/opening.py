"""Open the stored files, whose earlier detectors say that they are refitted."""

import gzip
import pickle
import warnings
from pathlib import Path

import joblib

from skmeb._utils.persistence import FORMAT_VERSION

FOLDER = Path(__file__).parent


def is_current(path):
    return f"_{FORMAT_VERSION}." in path.name


def opened(path):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to unpickle estimator")
        if not is_current(path):
            warnings.filterwarnings("ignore", "This BallEnsemble was stored in format")
        if path.suffix == ".joblib":
            return joblib.load(path)
        data = path.read_bytes()
        return pickle.loads(gzip.decompress(data) if path.suffix == ".gz" else data)
