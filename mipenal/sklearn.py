"""Imputing, selecting and predicting as one scikit-learn estimator."""

import re
import textwrap
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _checks
from ._typing import Array
from .data.polars_frames import as_pandas
from .design.arrays import unused_name
from .exceptions import quiet
from .families.choosing import LEVEL_FAMILIES
from .imputation.imputer import impute
from .selectors.penalised.stacked import StackedElasticNet

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.model_selection import check_cv
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import (
        check_array,
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError("mipenal.sklearn needs scikit-learn 1.6 or later, which the extra `sklearn` installs.") from error

__all__ = ["MIClassifier", "MIRegressor"]

Estimator = TypeVar("Estimator", bound=type)
# The parameters that go to `StackedElasticNet.fit` as they are.
FIT_OPTIONS = ("alpha", "L1_wt", "penalty", "adaptive", "nested", "relax", "hierarchy", "tune", "repeats", "tol")

SHARED_SECTIONS = """
    m, maxiter : int
        The number of imputations, and the sweeps of each, as in `mipenal.impute`.
    formula : str
        The right side of the formula, such as ``". + age:sex"``. The dot stands for every column. The columns of an
        array are named ``x0``, ``x1`` and so on.
    keep : list of str
        Terms that are never penalised.
    alpha, L1_wt, penalty, adaptive, nested, relax, hierarchy, tune, repeats, tol
        As in `mipenal.StackedElasticNet.fit`. The default is the lasso with the least cross-validated deviance.
    cv : int, splitter or iterable
        The folds that tune the penalty. A splitter must hold out every row exactly once.
    handle_unknown : {"error", "impute"}
        What `predict` does with a level that `fit` never saw: refuse it, or fill it as if it were a gap.
    random_state : int, RandomState or Generator, optional
        Seeds the imputations and the folds.
    n_jobs : int, optional
        The number of threads; by default one.

    Attributes
    ----------
    results_ : mipenal.PenalisedResults
        The fit, with its coefficients, summary, plots and equation. It holds the rows that it was fitted to.
    selected_ : list of str
        The selected terms.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if ``X`` had column names.
"""


def _with_shared_sections(cls: Estimator) -> Estimator:
    if cls.__doc__ is not None:  # python -OO drops it
        indent = re.findall(r"( *)Parameters\n", cls.__doc__)[0]  # from Python 3.13, docstrings lose theirs
        cls.__doc__ = cls.__doc__.replace(
            f"{indent}{{shared}}", textwrap.indent(textwrap.dedent(SHARED_SECTIONS).strip(), indent)
        )
    return cls


class _ImputingEstimator(BaseEstimator):
    """What the regressor and the classifier share: all but the outcome."""

    def __init__(
        self,
        *,
        family: str | None = None,
        m: int = 10,
        maxiter: int = 10,
        formula: str = ".",
        keep: Sequence[str] = (),
        alpha: float | None = None,
        L1_wt: float | Sequence[float] = 1.0,
        penalty: str = "lasso",
        adaptive: bool = False,
        nested: bool = False,
        relax: bool = False,
        hierarchy: bool = False,
        tune: str = "min",
        cv: Any = 5,
        repeats: int = 1,
        tol: float = 1e-5,
        handle_unknown: str = "error",
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.m = m
        self.maxiter = maxiter
        self.formula = formula
        self.keep = keep
        self.alpha = alpha
        self.L1_wt = L1_wt
        self.penalty = penalty
        self.adaptive = adaptive
        self.nested = nested
        self.relax = relax
        self.hierarchy = hierarchy
        self.tune = tune
        self.cv = cv
        self.repeats = repeats
        self.tol = tol
        self.handle_unknown = handle_unknown
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _outcome(self, y: Array, dtype: object) -> tuple[Array | pd.Categorical, str]:
        """The outcome as the model takes it, and its family. ``dtype`` is the one that it was given with."""
        raise NotImplementedError

    def _predictors(self, X: Any, reset: bool) -> pd.DataFrame:
        """A DataFrame keeps its kinds of column, and anything else becomes numbers. Rows are matched by position."""
        X = as_pandas(X)
        if isinstance(X, pd.DataFrame) and X.size:
            validate_data(self, X, reset=reset, skip_check_array=True)
            frame = X.reset_index(drop=True)
        else:
            frame = pd.DataFrame(validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan"))
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(frame.shape[1])])
        return frame.set_axis(list(names), axis=1)

    def _folds(self, frame: pd.DataFrame, y: Array, groups: ArrayLike | None) -> int | Array:
        """The number of folds, or the fold of each row."""
        if isinstance(self.cv, int | np.integer):
            return int(self.cv)
        held_out = [test for _, test in check_cv(self.cv).split(frame, y, groups)]
        rows = np.concatenate(held_out)
        if not np.array_equal(np.sort(rows), np.arange(len(frame))):
            raise ValueError("cv must hold out every row exactly once, as KFold and GroupKFold do.")
        fold = np.empty(len(frame), int)
        fold[rows] = np.repeat(np.arange(len(held_out)), [len(test) for test in held_out])
        return fold

    def _generator(self) -> np.random.Generator:
        if isinstance(self.random_state, np.random.Generator):
            return self.random_state
        return np.random.default_rng(check_random_state(self.random_state).randint(2**31))

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> "_ImputingEstimator":
        """Impute the gaps of ``X`` with the help of ``y``, and choose one model for all imputations.

        Parameters
        ----------
        X : DataFrame or array_like of shape (n, p)
            It may have gaps. A DataFrame may have text and categories, and each such column is selected whole.
        y : array_like of shape (n,)
            The outcome, without gaps.
        sample_weight : array_like of shape (n,), optional
            Sampling weights for the model. The imputation is not weighted.
        groups : array_like of shape (n,), optional
            Cluster labels. The folds that tune the penalty then hold out whole clusters.

        Returns
        -------
        self
        """
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        if not isinstance(self.formula, str) or "~" in self.formula:
            raise ValueError(f"formula is the right side of a formula, such as '. + age:sex', not {self.formula!r}.")
        _checks.choice("handle_unknown", self.handle_unknown, ("error", "impute"))
        frame = self._predictors(X, reset=True)
        target = column_or_1d(y, warn=True)
        target = check_array(target, ensure_2d=False, dtype=None, ensure_min_samples=2, input_name="y")
        check_consistent_length(frame, target)
        outcome, family = self._outcome(target, getattr(y, "dtype", None))
        folds = self._folds(frame, target, groups)
        name = unused_name("y", frame)
        rng = self._generator()
        # A complete table is imputed too, so that the gaps of new rows can be filled.
        with nullcontext() if frame.isna().any(axis=None) else quiet():
            table = frame.assign(**{name: outcome})
            data = impute(table, self.m, outcome=name, maxiter=self.maxiter, rng=rng, n_jobs=self.n_jobs or 1)
        model = StackedElasticNet.from_formula(
            f"{name} ~ {self.formula}",
            data,
            family=family,
            keep=self.keep,
            weights=None if sample_weight is None else np.asarray(sample_weight),
            groups=None if groups is None else np.asarray(groups),
        )
        options = {option: getattr(self, option) for option in FIT_OPTIONS}
        self.results_ = model.fit(folds=folds, rng=rng, n_jobs=self.n_jobs or 1, **options)
        self.selected_ = self.results_.selected
        return self

    def _known_levels(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The new rows, with gaps in place of unknown levels if `handle_unknown` allows that."""
        if self.handle_unknown == "error":
            return frame
        seen = self.results_.imputations[0]
        factors = [name for name in frame if not pd.api.types.is_numeric_dtype(seen[name])]
        return frame.assign(**{name: frame[name].where(frame[name].isin(seen[name].unique())) for name in factors})

    def _predicted(self, X: Any) -> pd.Series | pd.DataFrame:
        check_is_fitted(self)
        return self.results_.predict(self._known_levels(self._predictors(X, reset=False)))


@_with_shared_sections
class MIRegressor(RegressorMixin, _ImputingEstimator):
    """Predict a number from a table with gaps: multiple imputation, then one lasso for all imputations.

    It needs the extra ``sklearn``.

    Parameters
    ----------
    family : str, optional
        A family for numbers, such as ``"poisson"``. The default is ``"gaussian"``.
    {shared}

    See Also
    --------
    MIClassifier : The same for classes.
    mipenal.StackedElasticNet : The model inside, with all its options.

    Examples
    --------
    >>> import mipenal as mp
    >>> from mipenal.sklearn import MIRegressor
    >>> patients = mp.datasets.load_pbc()
    >>> X = patients[["age", "edema", "bili", "copper"]]
    >>> model = MIRegressor(m=5, random_state=0).fit(X, patients["albumin"])
    >>> model.predict(X.tail(3)).shape  # these three lack their copper
    (3,)
    """

    def _outcome(self, y: Array, dtype: object) -> tuple[Array, str]:
        if self.family in LEVEL_FAMILIES:
            raise ValueError(f"family={self.family!r} predicts classes. Use MIClassifier.")
        return y.astype(float), self.family or "gaussian"

    def predict(self, X: Any) -> Array:
        """Predict the mean outcome of each row. Gaps are filled by the imputation models of `fit`.

        Parameters
        ----------
        X : DataFrame or array_like of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        return self._predicted(X).to_numpy(copy=True)


@_with_shared_sections
class MIClassifier(ClassifierMixin, _ImputingEstimator):
    """Predict a class from a table with gaps: multiple imputation, then one logistic lasso for all imputations.

    It needs the extra ``sklearn``.

    Parameters
    ----------
    family : {"binomial", "multinomial", "ordinal"}, optional
        By default binomial for two classes, and multinomial for more. Ordinal classes are numbers, or an ordered
        pandas Categorical.
    {shared}
    classes_ : ndarray
        The classes, sorted.

    See Also
    --------
    MIRegressor : The same for numbers.
    mipenal.StackedElasticNet : The model inside, with all its options.

    Examples
    --------
    >>> import mipenal as mp
    >>> from mipenal.sklearn import MIClassifier
    >>> patients = mp.datasets.load_pbc()
    >>> X = patients[["age", "edema", "bili", "copper"]]
    >>> model = MIClassifier(m=5, random_state=0).fit(X, patients["status"] == "dead")
    >>> model.selected_
    ['edema', 'age', 'bili', 'copper']
    """

    def _outcome(self, y: Array, dtype: object) -> tuple[Array | pd.Categorical, str]:
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) == 1:
            raise ValueError(f"y has only one class, {self.classes_[0]!r}.")
        usual = "binomial" if len(self.classes_) == 2 else "multinomial"
        family = _checks.choice("family", self.family or usual, ("binomial", *LEVEL_FAMILIES))
        if family == "binomial":
            if len(self.classes_) > 2:
                raise ValueError(f"family='binomial' takes two classes, and y has {len(self.classes_)}. Leave it out.")
            return codes, family
        if family == "multinomial":
            return pd.Categorical.from_codes(codes, self.classes_), family
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            return pd.Categorical(y, dtype=dtype).remove_unused_categories(), family
        if self.classes_.dtype.kind not in "biuf":
            raise ValueError("family='ordinal' needs the order of y's classes. Give numbers or an ordered Categorical.")
        return y, family

    def predict_proba(self, X: Any) -> Array:
        """Predict the probability of each class. Gaps are filled by the imputation models of `fit`.

        Parameters
        ----------
        X : DataFrame or array_like of shape (n, p)

        Returns
        -------
        ndarray of shape (n, classes)
            In the order of ``classes_``.
        """
        predicted = self._predicted(X)
        if isinstance(predicted, pd.Series):
            return np.column_stack([1 - predicted, predicted])
        return predicted.reindex(columns=self.classes_).to_numpy(copy=True)

    def predict(self, X: Any) -> Array:
        """Predict the likeliest class of each row.

        Parameters
        ----------
        X : DataFrame or array_like of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
