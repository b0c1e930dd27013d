"""Many targets with a test that needs all of a target's features at once."""

from sklearn.base import clone

from .._base import BaseTest
from ..comparators import PooledPermutationTest
from ..inputs._subtable import part_of
from ..result._many import Rows
from ._studies import Studies


def pool(test: PooledPermutationTest, studies: Studies, is_one_family: bool, rows: Rows) -> None:
    """Test each target on the null distribution of all features, and correct each family."""
    everyone = list(studies.columns)
    for targets in [everyone] if is_one_family else [[target] for target in everyone]:
        family = []
        for target in targets:
            with studies.notes.about([target]):
                study = studies[target]
                evidence = test._evidence(study.rows, study.shuffled, studies.seed)
            family.append(evidence.take(studies.columns[target]))
        results = test._results(family, studies.seed)
        for target in targets:
            with studies.notes.about([target]):
                rows.put(target, next(results))


def fit_each(test: BaseTest, studies: Studies, rows: Rows) -> None:
    """Test one target after another, each with the test's own correction."""
    for target, columns in studies.columns.items():
        with studies.notes.about([target]):
            study = studies[target]
            fitted = test._fit(part_of(study.rows, columns), study.shuffled, studies.seed)
        rows.put(target, fitted["result_"])


def call_own_fit(test: BaseTest, studies: Studies, rows: Rows) -> None:
    """Do the same through the ``fit`` that a user's subclass has."""
    seeded = {"random_state": studies.seed} if hasattr(test, "random_state") else {}
    for target, columns in studies.columns.items():
        with studies.notes.about([target]):
            table, y, given = studies.targets.arguments(target)
            result = (
                clone(test).set_params(**seeded).fit(part_of(table, columns), y, **given).result_
            )
        rows.put(target, result)
