"""Wrong cells of dirty tables: `BallEnsemble.score_cells`, beside rare forms and lost votes."""

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

from benchmarks import tables
from benchmarks.real_anomalies import rows
from skmeb import BallEnsemble

TITLE = "Average precision of wrong cells: `BallEnsemble`, forms and votes, chance"


def ours(table, texts):
    return -BallEnsemble(random_state=0).fit(table).score_cells(table).to_numpy()


def rarity_of_form(column):
    """Return the commonest form's lead over a cell's own. Runs of letters or digits count once."""
    forms = column.str.replace(r"[A-Za-z]+", "a", regex=True).str.replace(r"\d+", "9", regex=True)
    shares = forms.map(forms.value_counts(normalize=True)).to_numpy()
    return shares.max() - shares


def lost_votes(levels, groups):
    """Return the lead of each group's commonest level over a cell's own, as a share of the group.

    It is 0 if the groups are too small to vote, or if their vote is wrong for most rows.
    """
    if 3 * (groups.max() + 1) > len(groups):
        return np.zeros(len(groups))
    _, pairs, counts = np.unique(
        groups * len(levels) + levels, return_inverse=True, return_counts=True
    )
    own, most = counts[pairs], np.zeros(len(groups), dtype=int)
    np.maximum.at(most, groups, own)
    lead = (most[groups] - own) / np.bincount(groups)[groups]
    return lead * (2 * most.sum() >= len(groups))


def forms_and_votes(table, texts):
    codes = [pd.factorize(texts[name])[0] for name in texts]
    scores = [
        np.max([rarity_of_form(texts[name]), *(lost_votes(levels, x) for x in codes)], axis=0)
        for name, levels in zip(texts, codes, strict=True)
    ]
    return np.transpose(scores)


def chance(table, texts):
    return np.zeros(table.shape)


def precision(score, case):
    """Leave out a column in which over four fifths are wrong, as the table cannot show that."""
    table, texts, is_wrong = case
    judged = is_wrong.mean(axis=0) <= 0.8
    scores = score(table, texts)[:, judged]
    return [average_precision_score(is_wrong[:, judged].ravel(), scores.ravel())]


def cells():
    cases = [(name, name, 0) for name in ("beers", "flights", "rayyan", "hospital")]
    cases += [("Those four", "[!g]*", 51), ("Government tables", "gov-*", 44)]
    for name, pattern, least in cases:
        chosen = list(tables.dirty(pattern))
        yield from rows(precision, chosen, [(name, least, 100)], (ours, forms_and_votes, chance))


BENCHMARKS = [cells]
