"""What each selector did. A record gives its title, its lines of a summary and its sentences of a methods section."""

from dataclasses import dataclass

from .wording import cite, counted


@dataclass(frozen=True)
class Tuning:
    """``rule`` is "1se" or "min" for a cross-validation, which has ``folds`` and ``repeats``; else "bic" or "aic"."""

    rule: str
    folds: int | None = None
    repeats: int = 1

    def short(self) -> str:
        if self.folds is None:
            return self.rule.upper()
        times = f"{self.repeats} x " if self.repeats > 1 else ""
        return f"{times}{self.folds}-fold CV, {'1 SE rule' if self.rule == '1se' else 'minimum'}"

    def phrase(self) -> str:
        if self.folds is None:
            return f"the {self.rule.upper()}"
        choice = "the one-standard-error rule" if self.rule == "1se" else "the least deviance"
        repeated = f", repeated {self.repeats} times," if self.repeats > 1 else ""
        return f"{self.folds}-fold cross-validation{repeated} with {choice}"


@dataclass(frozen=True, kw_only=True)
class SelectionRecord:
    """The base of each selector's record."""

    @property
    def title(self) -> str:
        raise NotImplementedError

    @property
    def imputes_after_selecting(self) -> bool:
        """Whether, given a table with gaps, the selector makes the imputations of the final model only at its end."""
        return True

    @property
    def offers_hierarchy(self) -> bool:
        """Whether the selector's ``fit`` takes ``hierarchy=``."""
        return False

    @property
    def over_levels(self) -> str:
        """What a methods section adds for a multinomial outcome."""
        return "Each term was kept or dropped for all levels of the outcome together."

    def heading(self) -> dict[str, str]:
        """The settings, as lines of a summary."""
        raise NotImplementedError

    def sentences(self, is_pooled: bool, imputes: bool) -> list[str]:
        """``is_pooled`` says that there are several imputations, and ``imputes`` that the selector made them."""
        raise NotImplementedError


_CONCAVE = {"scad": "smoothly clipped absolute deviation", "mcp": "minimax concave"}


def _concave_phrase(penalty: str, concavity: float | None, l1_share: float) -> str:
    phrase = f"the {_CONCAVE[penalty]} penalty, {penalty.upper()} {cite(penalty)}, with a concavity of {concavity:g}"
    return phrase if l1_share == 1 else f"{phrase} and a ridge share of {1 - l1_share:g}"


@dataclass(frozen=True, kw_only=True)
class PenalisedRecord(SelectionRecord):
    """``form`` is "stacked", "grouped" or "slope"."""

    form: str
    alpha: float
    is_alpha_tuned: bool
    tuning: Tuning | None  # None if nothing was tuned
    penalty: str = "lasso"
    concavity: float | None = None  # None for the lasso
    l1_share: float = 1.0
    is_share_tuned: bool = False
    gamma: float | None = None  # the exponent of adaptive weights
    is_nested: bool = False  # whether each training set found its own
    is_hierarchical: bool = False  # whether interactions were tied to their lower-order terms
    lacks_margins: bool = False  # whether the formula lacked some of those
    phi: float | None = None  # the penalised fit's share of a relaxed one
    downweights_missing: bool = False
    fdr: float | None = None  # of SLOPE's sequence, unless that was given

    @property
    def offers_hierarchy(self) -> bool:
        return self.form != "slope"

    @property
    def over_levels(self) -> str:
        return (
            "A term's coefficients for all levels of the outcome were centred and penalised together, so the fit did "
            "not depend on the reference level."
        )

    @property
    def _is_concave(self) -> bool:
        return self.concavity is not None and self.l1_share > 0

    @property
    def _penalty(self) -> str:
        if self._is_concave:
            return self.penalty.upper()
        kind = {1.0: "lasso", 0.0: "ridge"}.get(self.l1_share, "elastic net")
        return kind if self.gamma is None else f"adaptive {kind}"

    @property
    def title(self) -> str:
        relaxed = "" if self.phi is None else "relaxed "
        return "Stacked SLOPE" if self.form == "slope" else f"{self.form.capitalize()} {relaxed}{self._penalty}"

    def heading(self) -> dict[str, str]:
        lines = {"Tuning": "none (alpha given)" if self.tuning is None else self.tuning.short()}
        lines["alpha"] = f"{self.alpha:.4g}"
        if self.phi is not None:
            lines["Relaxation phi"] = f"{self.phi:g}"
        if self._is_concave:
            lines["Concavity"] = f"{self.concavity:g}"
        if self.is_share_tuned or self.l1_share != 1:
            lines["L1_wt"] = f"{self.l1_share:g}"
        if self.gamma is not None:
            lines["Adaptive gamma"] = f"{self.gamma:g}"
        if self.is_nested:
            lines["Adaptive weights"] = "nested"
        if self.is_hierarchical:
            lines["Interactions"] = "hierarchical"
        if self.form == "slope":
            lines["Sequence"] = "given" if self.fdr is None else f"BH, fdr {self.fdr:g}"
        return lines

    def _method(self, is_pooled: bool) -> str:
        if self.form == "slope":
            sequence = "a given sequence" if self.fdr is None else f"the sequence for q = {self.fdr:g}"
            stacked = " on the stacked imputations" if is_pooled else ""
            return f"Terms were selected by SLOPE {cite('slope')} with {sequence}{stacked}."
        if self.l1_share == 0:
            sentence = f"Coefficients were shrunk, and no term dropped, by {self._penalty} regression"
        elif self._is_concave:
            sentence = f"Terms were selected by {_concave_phrase(self.penalty, self.concavity, self.l1_share)}"
        else:
            share = f" with an L1 share of {self.l1_share:g}" if self.l1_share < 1 else ""
            sentence = f"Terms were selected by the {self._penalty}{share}"
        if not is_pooled:
            return f"{sentence}."
        if self.form == "grouped":
            together = "a term was kept or dropped in all imputations together"
            return f"{sentence}, grouped so that {together} {cite('chen', 'du')}."
        return f"{sentence} on the stacked imputations {cite('du')}."

    def _choice(self, is_pooled: bool) -> str:
        penalty = f"penalty (alpha = {self.alpha:.3g})"
        if self.tuning is None:
            return f"The {penalty} was fixed."
        how = self.tuning.phrase()
        if is_pooled and self.tuning.folds is not None:
            how += ", in which all imputations of a subject shared a fold"
        share = ["the L1 share"] if self.is_share_tuned else []
        relaxation = [] if self.phi is None else [f"the relaxation (phi = {self.phi:g})"]
        if not self.is_alpha_tuned:
            return f"The {penalty} was fixed, and {' and '.join(share + relaxation)} chosen by {how}."
        tuned = [*share, f"the {penalty}", *relaxation]
        *first, last = tuned
        chosen = f"{', '.join(first)} and {last} were" if first else f"{last} was"
        return f"{chosen[0].upper()}{chosen[1:]} chosen by {how}."

    def sentences(self, is_pooled: bool, imputes: bool) -> list[str]:
        sentences = [self._method(is_pooled)]
        if self.is_hierarchical:
            terms = "its lower-order terms" + (", as far as they were candidates" if self.lacks_margins else "")
            sentences.append(f"Each interaction was penalised in one group with {terms} {cite('hierarchy')}.")
            if self.l1_share > 0:
                sentences.append("So it could enter the model only together with them.")
        if self.gamma is not None:
            weights = f"The adaptive weights {cite('adaptive')}"
            sentences.append(f"{weights} came from a first fit, with exponent {self.gamma:g}.")
        if self.is_nested:
            sentences.append("That fit and its tuning were repeated within each training set of the cross-validation.")
        if self.downweights_missing:
            sentences.append("In the penalised fit, subjects were weighted by their share of observed predictors.")
        if self.phi is not None:
            sentences.append(
                f"The fit was relaxed {cite('relaxed', 'blend')}: the coefficients were phi times the penalised ones "
                "plus 1 − phi times those of an unpenalised fit of the same terms."
            )
        return [*sentences, self._choice(is_pooled)]


_POOLED_TESTS = {
    "D1": "pooled Wald tests (D1)",
    "D2": "combined Wald statistics (D2)",
    "D3": "pooled likelihood ratios (D3)",
}


@dataclass(frozen=True, kw_only=True)
class SteppingRecord(SelectionRecord):
    """Of a search that moves one term at a time. A limit is None if no term could move that way."""

    p_enter: float | None
    p_remove: float | None = None

    @property
    def limits(self) -> dict[str, float]:
        """By the kind of move."""
        limits = {"enter": self.p_enter, "remove": self.p_remove}
        return {move: limit for move, limit in limits.items() if limit is not None}

    def heading(self) -> dict[str, str]:
        return {f"p to {move}": f"{limit:g}" for move, limit in self.limits.items()}


@dataclass(frozen=True, kw_only=True)
class StepwiseRecord(SteppingRecord):
    direction: str
    test: str

    @property
    def title(self) -> str:
        return "MI-stepwise"

    def heading(self) -> dict[str, str]:
        return {"Direction": self.direction, "Test": self.test} | super().heading()

    def sentences(self, is_pooled: bool, imputes: bool) -> list[str]:
        search = {"both": "stepwise selection", "forward": "forward selection", "backward": "backward elimination"}
        if is_pooled:
            tests = f"{_POOLED_TESTS[self.test]} {cite('chen')}"
        else:
            tests = "likelihood-ratio tests" if self.test == "D3" else "Wald tests"
        limits = " and ".join(f"{limit:g} to {move}" for move, limit in self.limits.items())
        return [f"Terms were selected by {search[self.direction]} on {tests}, with a p-value of {limits}."]


@dataclass(frozen=True, kw_only=True)
class GreedyRecord(SteppingRecord):
    """``rule`` is "vote", "average" or "pooled". A term is tested by its gain in R-squared, or else by D1."""

    rule: str
    tests_r_squared: bool = True

    @property
    def title(self) -> str:
        return f"Greedy forward selection (MiG-{['vote', 'average', 'pooled'].index(self.rule) + 1})"

    def heading(self) -> dict[str, str]:
        test = {} if self.tests_r_squared else {"Test": "D1"}
        return {"Rule": self.rule} | test | super().heading()

    def sentences(self, is_pooled: bool, imputes: bool) -> list[str]:
        rules = {"vote": "a vote of the imputations", "average": "the mean gradient", "pooled": "the pooled gradient"}
        chooser = rules[self.rule] if is_pooled else "the gradient"
        test = "" if self.tests_r_squared else f" in a {'pooled Wald test (D1)' if is_pooled else 'Wald test'}"
        sentences = [
            f"Terms were selected by greedy forward selection {cite('mig')}, in which {chooser} chose each "
            f"candidate, and a p-value of {self.p_enter:g}{test} admitted it."
        ]
        if imputes:
            sentences.append("Each step imputed only the variables of its model.")
        return sentences


@dataclass(frozen=True, kw_only=True)
class VotingRecord(SelectionRecord):
    """Of many lassos that vote on each term."""

    each_lasso: Tuning
    threshold: float
    penalty: str = "lasso"
    concavity: float | None = None  # None for the lasso
    l1_share: float = 1.0

    @property
    def _fit(self) -> str:
        """What one of the voters is called."""
        if self.concavity is not None:
            return f"{self.penalty.upper()} regression"
        return "lasso" if self.l1_share == 1 else "elastic net"

    @property
    def _a_fit(self) -> str:
        return f"{'An' if self._fit.startswith(('MCP', 'elastic')) else 'A'} {self._fit}"

    def _each_fit(self) -> dict[str, str]:
        lines = {"Each lasso" if self._fit == "lasso" else "Each fit": self.each_lasso.short()}
        if self.concavity is not None:
            lines["Penalty"] = f"{self.penalty.upper()}, concavity {self.concavity:g}"
        if self.l1_share < 1:
            lines["L1_wt"] = f"{self.l1_share:g}"
        return lines

    @property
    def _penalty_phrase(self) -> str:
        if self.concavity is not None:
            return _concave_phrase(self.penalty, self.concavity, self.l1_share)
        return "the lasso" if self.l1_share == 1 else f"the elastic net with an L1 share of {self.l1_share:g}"

    @property
    def _majority(self) -> str:
        return f"at least {100 * self.threshold:.3g}%" if self.threshold else "any"

    @property
    def _tuned(self) -> str:
        if self._fit != "lasso":
            return f"Each fit used {self._penalty_phrase}, and was tuned by {self.each_lasso.phrase()}."
        return f"Each lasso was tuned by {self.each_lasso.phrase()}."


@dataclass(frozen=True, kw_only=True)
class SeparateRecord(VotingRecord):
    @property
    def title(self) -> str:
        return f"Separate {self._fit}s"

    def heading(self) -> dict[str, str]:
        threshold = f"{self.threshold:g}" if self.threshold else "any imputation"
        return self._each_fit() | {"Threshold": threshold}

    def sentences(self, is_pooled: bool, imputes: bool) -> list[str]:
        if not is_pooled:
            return [f"Terms were selected by {self._penalty_phrase}, tuned by {self.each_lasso.phrase()}."]
        vote = f"terms that {self._majority} of them chose were selected {cite('vote')}"
        return [f"{self._a_fit} was fitted to each imputation, and {vote}.", self._tuned]


@dataclass(frozen=True, kw_only=True)
class BootstrapRecord(VotingRecord):
    bootstraps: int
    weakness: float

    @property
    def title(self) -> str:
        return f"Bootstrap {self._fit} ({'BISS' if self.weakness < 1 else 'BIBL'})"

    def heading(self) -> dict[str, str]:
        lines = self._each_fit() | {"Bootstrap samples": f"{self.bootstraps:,}"}
        lines["Threshold"] = f"{self.threshold:g}"
        if self.weakness < 1:
            lines["Weakness"] = f"{self.weakness:g}"
        return lines

    def sentences(self, is_pooled: bool, imputes: bool) -> list[str]:
        lasso = self._a_fit if self.weakness == 1 else f"A randomised {self._fit} (weakness {self.weakness:g})"
        samples = counted(self.bootstraps, "bootstrap sample")
        if imputes:
            samples += ", each imputed once"
        elif is_pooled:
            samples += ", taken from the imputations in turn"
        vote = f"terms that {self._majority} of them chose were selected {cite('bootstrap')}"
        return [f"{lasso} was fitted to {samples}, and {vote}.", self._tuned]


@dataclass(frozen=True, kw_only=True)
class RandomLassoRecord(VotingRecord):
    bootstraps: int
    threshold_folds: int | None  # None if the threshold was given

    @property
    def title(self) -> str:
        return "Multiple imputation random lasso"

    @property
    def imputes_after_selecting(self) -> bool:
        return False

    def heading(self) -> dict[str, str]:
        tuned = "" if self.threshold_folds is None else f" ({self.threshold_folds}-fold CV)"
        return self._each_fit() | {
            "Samples per imputation": f"{self.bootstraps:,}",
            "Threshold": f"{self.threshold:g}{tuned}" if self.threshold else "1/n on the estimates",
        }

    def sentences(self, is_pooled: bool, imputes: bool) -> list[str]:
        samples = counted(self.bootstraps, "bootstrap sample") + (" of each imputation" if is_pooled else "")
        threshold = f"{self.threshold:g} for the selection frequency"
        if not self.threshold:
            threshold = "1/n for the standardised estimates"
        if self.threshold_folds is not None:
            threshold += f", chosen by {self.threshold_folds}-fold cross-validation"
        method = f"the multiple imputation random lasso {cite('mirl')}"
        return [f"Terms were selected by {method}, with {samples} and a threshold of {threshold}.", self._tuned]


@dataclass(frozen=True, kw_only=True)
class AdaptiveSlopeRecord(SelectionRecord):
    """``algorithm`` is "slobe" or "saem"."""

    algorithm: str
    fdr: float
    rounds: int
    sigma: float
    is_sigma_given: bool
    sparsity: float  # the estimated share of the terms that have an effect

    @property
    def title(self) -> str:
        return f"ABSLOPE ({self.algorithm.upper()})"

    def heading(self) -> dict[str, str]:
        return {
            "Target FDR": f"{self.fdr:g}",
            "Rounds": str(self.rounds),
            f"Sigma ({'given' if self.is_sigma_given else 'estimated'})": f"{self.sigma:.4g}",
            "Share with an effect": f"{self.sparsity:.3f}",
        }

    def sentences(self, is_pooled: bool, imputes: bool) -> list[str]:
        sentences = [
            f"Terms were selected by adaptive Bayesian SLOPE {cite('abslope')}, with the {self.algorithm.upper()} "
            f"algorithm and a target false discovery rate of {self.fdr:g}."
        ]
        if imputes or is_pooled:  # even of imputations, it reads the cells that were observed
            sentences.append("It used only the observed values, and took predictors with gaps to be jointly normal.")
        return sentences


@dataclass(frozen=True, kw_only=True)
class DoubleRecord(SelectionRecord):
    tested: int
    outcome_lasso: Tuning
    covariance: str
    fdr: float | None  # None if the terms to test were named

    @property
    def title(self) -> str:
        return "Double selection"

    def heading(self) -> dict[str, str]:
        lines = {"Terms tested": f"{self.tested:,}", "Outcome lasso": self.outcome_lasso.short()}
        lines["Covariance"] = self.covariance
        if self.fdr is not None:
            lines["Target FDR"] = f"{self.fdr:g}"
        return lines

    def sentences(self, is_pooled: bool, imputes: bool) -> list[str]:
        effects = "The effect of one term was" if self.tested == 1 else f"The effects of {self.tested:,} terms were"
        lassos = "lassos on the stacked imputations" if is_pooled else "lassos"
        sentences = [
            f"{effects} estimated by double selection {cite('double')}: a term was adjusted for those that {lassos} "
            "chose as predictors of the outcome or of that term.",
            f"The outcome's lasso was tuned by {self.outcome_lasso.phrase()}.",
        ]
        if self.fdr is not None:
            sentences.append(f"Terms were selected at a false discovery rate of {self.fdr:g} (Benjamini–Hochberg).")
        return sentences
