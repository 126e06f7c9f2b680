"""The cells that are refused, questioned, or without meaning. Every other cell must give the same answer, silently.

A rule holds where each of its conditions does. A condition lists names or tags with "|" for "or"; "not x" stands for
the other levels of the table that has x.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rule:
    conditions: tuple
    text: str


def when(*conditions, then):
    return Rule(conditions, then)


# The call raises an error that matches the pattern, which names the way round.
REFUSED = [
    when("PooledGLM", "survival", then="PooledCox"),
    when("PooledCox", "not survival", then="Surv"),
    when("likelihood ratios", "quasipoisson", then="D1"),
    when("likelihood ratios", "risk ratios", "no offset", "not nonrobust", "not pool", then="D1"),
    when("firth", "not logistic", then="for logistic regression"),
    when("firth", "weighted|clustered|named", "not nonrobust", then="merge rare levels"),
    when("firth", "by row|cluster|jackknife", then="merge rare levels"),
    when("firth", "likelihood ratios", then="D1"),
    when("ABSLOPE", "not gaussian", then="(only the gaussian family|a survival outcome).*Stacked"),
    when("ABSLOPE", "weighted|clustered|named|subset|subset with gaps|penalty_factor", then="StackedElasticNet"),
    when("ABSLOPE", "outcome with gaps", "gaps", then="another selector"),
    when("pooled", "keep|penalty_factor", then="selector"),
    when("MIStepwise|MiG", "penalty_factor", then="keep"),
    when("not imputes", "incomplete", then="impute"),
    when("incomplete", "subset|subset with gaps", then="impute"),
    when("multinomial", "offset", then="predictor"),
    when("exposure", "not rates", then="poisson"),
    when("strata|breslow", "not survival", then="Surv"),
    when("design", "clustered", then="psu|survey"),
    when("remove_data", "selector", "cov_type", "refitted", then="remove_data"),
    when("compatible", "subject in groups", then="outcome="),
    when("design", "cov_type", then="cov_type"),
    when("cluster|jackknife", "independent rows", then="groups"),
    when("HC2|HC3", "survival", then="HC0"),
    when("remove_data", "records", then="remove_data|removed"),
    when("likelihood ratios", "weighted|clustered|named|by row|cluster|jackknife", then="D1"),
    when("likelihood ratios", "subset with gaps", "gaps", then="D1"),
    when("predictions with gaps", "complete|plain list|list with original", then="impute"),
    when("pool", "gaps without the data", then="PooledGLM"),
    when("replicates", "survival", "marginal|intervals|proportional hazards", then="psu"),
    when("performance by a horizon", "late entry", then="horizon"),
    when("predictions out of range", "spline", then="upper_bound"),
    when("pool", "marginal|scores|unadjusted table|of survival|residuals|published", then="PooledGLM|PooledCox"),
    when("pool", "survival", "new rows|fitted values", then="PooledCox"),
]

# The answer rests on a guess. It is the same, or else the call warns with this pattern.
QUESTIONED = [
    when("add clusters", "late entry", "independent rows", "marginal|scores|known", then="subject="),
]

# The call must warn with this pattern, and the numbers are compared all the same.
WARNED = [
    when("plain list", "validation|bootstrap", then="original="),
    when("plain list", "outcome with gaps", "scores", "records", then="original="),
]

# Warnings that these small studies earn, and that say nothing about an invariance.
TOLERATED = [
    when("poisson|risk ratios", then="overdispersed|is not a count"),  # without the exposure, or split with it
    when("give trials", then="overdispersed"),  # doubles have the same outcome
    when("ABSLOPE", then="SLOBE did not converge|selector did not converge"),
]

# There is nothing to test, for this reason.
MOOT = [
    when("pool", "weighted|clustered|named|cov_type|not no offset", then="statsmodels takes the options"),
    when("pool", "not everybody|not one baseline|not equal terms", then="statsmodels takes the options"),
    when("pool", "further family", then="statsmodels takes the family"),
    when("pool", "levels", then="statsmodels has other classes for those"),
    when("pool", "complete|incomplete", then="pool takes the fits of several imputations"),
    when("pool", "more rows|roles|padding|label the outcome", then="statsmodels takes the options"),
    when("pool", "counts of people|describes|predictions with gaps", then="pool has the fits, and not the subjects"),
    when("periods in groups", "not survival", then="only start and stop tell that a cluster is a person"),
    when("of selectors", "not selector", then="nothing is selected"),
    when("of survival", "not survival", then="there is no follow-up"),
    when("residuals", "survival", then="a Cox model has no residuals of the outcome"),
    when("nested tests|likelihood ratios", "selector", then="the models to compare are pooled ones"),
    when("not usual imputation", "not by impute", then="impute is not called"),
    when("predictions out of range", "not spline|not pooled", then="there may be no range"),
    when("own imputations", "not incomplete", then="the model does not impute"),
    when("shares of gaps", "complete|plain list", then="no gaps are known"),
    when("counts of people", "subset with gaps", then="the subjects differ between imputations"),
    when("describes", "periods in groups", "not by impute", then="table_one takes no groups"),
    when("describes", "split into groups", "not by impute", then="table_one takes no groups"),
    when("downweighted", "complete", then="nothing is missing"),
    # What a change needs.
    when("split follow-up|split into groups", "not survival", then="there is no follow-up"),
    when("split follow-up|repeat each row", "compatible", "groups", then="impute refuses subjects within clusters"),
    when("repeat each row", "survival", then="the copies would be at risk together"),
    when("record a trait once", "not named", then="nobody is named"),
    when("record a trait once", "not by impute", then="impute carries a trait"),
    when("split into groups", "long", then="they are split already"),
    when("add clusters|split into groups", "clustered|design", then="there are clusters already"),
    when("name the subjects", "long", then="they are named already"),
    when("copy into new strata", "not strata", then="there are no strata"),
    when("copy into new strata", "not groups", then="the copies must share a cluster"),
    when("copy into new strata", "nonrobust|by row", then="the copies count as independent"),
    when("pad without weight|rescale weights", "unweighted", then="there are no weights"),
    when("pad outside the subset", "not subset", then="the new rows would count"),
    when("more rows|add clusters", "ABSLOPE", then="it takes one independent row for each subject"),
    when("spell out a made column", "not made", then="no column was made from bmi"),
    when("standardize the outcome", "not linear", then="only the score is standardised"),
    when("standardize the outcome", "long|not everybody|resampling|padding", then="other rows have another mean"),
    when("standardize the outcome", "incomplete", "filled", then="a transformed outcome also predicts the gaps"),
    when("move the outcome's reference", "not multinomial", then="it has none"),
    when("label the outcome", "not binary", then="it is a number"),
    when("reorder imputations", "not imputations", then="there is one table"),
    when("map an unrelated column", "complete|plain list|incomplete", then="no ImputedData"),
    when("impute with another seed", "not by impute", then="impute is not called"),
    when("new rows only", "not new rows", then="it changes only the rows to predict"),
    when("counted", "no doubles", then="every row is one subject"),
    when("doubles", "not counted", then="doubles are there to be counted"),
    when("counted", "pool", then="statsmodels takes the options"),
    when("counted", "drawn", then="another table gets other draws"),
    when("counted", "refilling", "gaps", then="another table gets other draws"),
    when("counted", "periods in groups", then="doubles in one group would be at risk together"),
    when("counted", "counts of people|validation as imputed", then="the output goes by the labels of the rows"),
    when("give trials", "not binary|label the outcome", then="successes are counted"),
    when("give trials", "weighted|clustered|named|cov_type", then="a row of trials is one unit"),
    when("give trials", "describes", then="table_one takes no trials"),
    # What a change does alter.
    when("layout", "drawn", "filled", then="another table gets other draws"),
    when("layout", "refilling", then="another table gets other draws"),
    when("roles", "refilling", then="gaps are filled by cluster"),
    when("roles", "incomplete", "filled", then="gaps are filled by cluster"),
    when("reorder imputations", "predictions with gaps", then="each chain fills new rows with its own random numbers"),
    when("reorder imputations", "gaps without the data", then="each imputation's fit meets other draws"),
    when("spell out a made column", "gaps without the data", then="a column of the model helps to fill the others"),
    when("impute with another seed", "filled", then="the draws differ"),
    when("move zero points and references", "not hierarchy", then="a penalised interaction depends on them"),
    when("move zero points and references", "not whole fit", then="the coefficients are those of other columns"),
    when("move zero points and references", "survival", "fitted values|predictions", then="log hazards are uncentred"),
    when("move the outcome's reference", "not any reference", then="other odds are estimated"),
    when("move the outcome's reference", "incomplete", then="the levels are imputed in another order"),
    when("errors", "variances", then="it changes the standard errors"),
    when("errors|twins", "by tests", "fit", then="the selection rests on standard errors"),
    when("units|twins", "dealing", then="other subjects are drawn"),
    when("units|twins", "by draws", "fit", then="other subjects are drawn"),
    when("pad outside the subset", "by draws", "resampling", then="those rows are dealt too, so the draws move on"),
    when("wording", "words", then="the text describes the change"),
    when("twins", "counts of people|describes|journal table|unadjusted table", then="the copies are counted"),
    when("split into groups", "selector", "fit", then="without subject= a penalty is scaled by the rows, as in glmnet"),
    when("split follow-up", "periods in groups", "selector", "fit", then="a penalty is scaled by the rows"),
    when("split follow-up", "by row", "variances", then="this covariance takes rows as independent"),
    when("repeat each row", "rates", "not no offset", "fitted values|residuals", then="a row has half the time"),
    when("repeat each row", "not no offset", "negative binomial", "fit", then="the dispersion is that of a row"),
    when("repeat each row", "rates", "not no offset", "selector", "fit", then="the deviance depends on the splitting"),
    when("spell out a made column", "downweighted", "fit", then="the weights count the variables with gaps"),
]  # fmt: skip

# To keep the default run short, these levels appear in it only through their meetings. Other seeds pair them with all.
EXTRAS = [
    "multinomial",
    "move the outcome's reference",
    "nested",
    "repeated",
    "compatible",
    "skips and bounds",
    "split into groups",
    "record a trait once",
    "name the subjects",
    "copy into new strata",
    "impute with another seed",
    "drawn curves",
    "doubles",
    "give a frequency",
    "give trials",
]

# Settings, changes and outputs that are always tried together, because three or more of them must meet for a fault.
MEETINGS = [
    ("StackedElasticNet", "nested", "cox", "subset with gaps", "split follow-up", "estimates"),
    ("StackedElasticNet", "nested", "poisson", "exposure", "weights", "pad without weight", "estimates"),
    ("GroupedLasso", "nested", "linear", "subset", "pad outside the subset", "estimates"),
    ("StackedElasticNet", "nested", "linear", "remove_data", "sentences"),
    ("StackedSLOPE", "repeated", "linear", "groups", "reorder rows", "estimates"),
    ("GroupedLasso", "repeated", "linear", "save and load", "sentences"),
    ("late entry", "add clusters", "margins"),
    ("late entry", "subject", "add clusters", "margins"),
    ("cox", "imputed", "split into groups", "counts of table 1"),
    ("cox", "split into groups", "counts"),
    ("cox", "weights", "split follow-up", "standard errors"),
    ("cox", "strata", "groups", "copy into new strata", "errors of margins"),
    ("cox", "periods in groups", "imputed", "change held-out outcomes", "predictions with gaps"),
    ("cox", "BootstrapLasso", "split into groups", "own imputations"),
    ("weights", "groups", "subset", "pad outside the subset", "standard errors"),
    ("derived", "map an unrelated column", "slopes"),
    ("derived", "map an unrelated column", "sentences"),
    ("outcome with gaps", "imputed", "map an unrelated column", "validation"),
    ("derived", "spell out a made column", "slopes"),
    ("derived", "spell out a made column", "remove_data", "predictions"),
    ("assigned", "impute with another seed", "validation"),
    ("assigned", "spell out a made column", "slopes"),
    ("respell a term", "validation"),
    ("standardize the outcome", "performance on others"),
    ("label the outcome", "performance on others"),
    ("imputed", "change held-out outcomes", "predictions with gaps"),
    ("list with original", "map an unrelated column", "validation"),
    ("subset", "remove_data", "performance on others"),
    ("MIRL", "weights", "subset", "pad outside the subset", "estimates"),
    ("GroupedLasso", "cox", "plain list", "subset with gaps", "adaptive", "split follow-up", "estimates"),
    ("pool", "reorder levels", "predictions"),
    ("plain list", "predict in another batch", "gaps without the data"),
    ("imputed", "change held-out outcomes", "gaps without the data"),
    ("imputed", "predict in another batch", "predictions with gaps"),
    ("logistic", "errors of margins"),
    ("poisson", "exposure", "repeat each row", "margins"),
    ("cox", "derived", "compatible", "impute with another seed", "validation"),
    ("logistic", "imputed", "compatible", "predict in another batch", "predictions with gaps"),
    ("multinomial", "imputed", "compatible", "predict in another batch", "predictions with gaps"),
    ("gamma", "imputed", "compatible", "predict in another batch", "predictions with gaps"),
    ("imputed", "skips and bounds", "map an unrelated column", "slopes"),
    ("imputed", "skips and bounds", "change held-out outcomes", "predictions with gaps"),
    ("late entry", "weights", "name the subjects", "margins"),
    ("cox", "strata", "split follow-up", "drawn curves"),
    ("logarithm", "slopes"),
    ("GroupedLasso", "cox", "plain list", "hierarchy", "move zero points and references", "curves"),
    ("logistic", "interaction", "keep", "hierarchy", "move zero points and references", "predictions"),
    ("plain list", "validation"),
    ("cox", "subject", "plain list", "doubles", "give a frequency", "errors of margins"),
    ("linear", "survey", "subset with gaps", "plain list", "doubles", "give a frequency", "tests"),
    ("negative binomial", "plain list", "doubles", "give a frequency", "likelihood ratios"),
    ("StackedElasticNet", "adaptive", "spline", "doubles", "give a frequency", "save and load", "estimates"),
    ("weights", "plain list", "doubles", "give a frequency", "table 1"),
    ("MIStepwise", "logistic", "plain list", "doubles", "give trials", "journal table"),
    ("probit", "doubles", "give trials", "remove_data", "performance on others"),
    ("cox", "subject", "imputed", "record a trait once", "estimates"),
    ("cox", "words for a paper"),
    ("logistic", "comparison"),
    ("validation as imputed",),
    ("risk ratios", "words for a paper"),
    ("multinomial", "plain list", "move the outcome's reference", "likelihood ratios"),
    ("multinomial", "survey", "subset", "move the outcome's reference", "nested tests"),
    ("multinomial", "StackedElasticNet", "imputed", "move the outcome's reference", "predictions"),
    ("multinomial", "subject", "spline", "remove_data", "equation"),
    ("multinomial", "replicates", "pad without weight", "prediction intervals"),
    ("multinomial", "interaction", "save and load", "comparison"),
    ("multinomial", "weights", "reorder rows", "unadjusted table"),
    ("multinomial", "imputed", "words for a paper"),
]
