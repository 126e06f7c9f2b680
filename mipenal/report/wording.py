"""Lists and citations in running text."""

from collections.abc import Sequence

# By key: how the text cites it, and the reference.
REFERENCES = {
    "rubin": ("Rubin, 1987", "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987."),
    "barnard": (
        "Barnard and Rubin, 1999",
        "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple imputation. Biometrika. 1999;86:948–955.",
    ),
    "d1": (
        "Li et al., 1991",
        "Li KH, Raghunathan TE, Rubin DB. Large-sample significance levels from multiply imputed data using "
        "moment-based statistics and an F reference distribution. J Am Stat Assoc. 1991;86:1065–1073.",
    ),
    "reiter": (
        "Reiter, 2007",
        "Reiter JP. Small-sample degrees of freedom for multi-component significance tests with multiple imputation "
        "for missing data. Biometrika. 2007;94:502–508.",
    ),
    "chained": (
        "van Buuren and Groothuis-Oudshoorn, 2011",
        "van Buuren S, Groothuis-Oudshoorn K. mice: multivariate imputation by chained equations in R. J Stat Softw. "
        "2011;45(3):1–67.",
    ),
    "hazard": (
        "White and Royston, 2009",
        "White IR, Royston P. Imputing missing covariate values for the Cox model. Stat Med. 2009;28:1982–1998.",
    ),
    "compatible": (
        "Bartlett et al., 2015",
        "Bartlett JW, Seaman SR, White IR, Carpenter JR. Multiple imputation of covariates by fully conditional "
        "specification: accommodating the substantive model. Stat Methods Med Res. 2015;24:462–487.",
    ),
    "du": (
        "Du et al., 2022",
        "Du J, Boss J, Han P, et al. Variable selection with multiply-imputed datasets: choosing between stacked and "
        "grouped methods. J Comput Graph Stat. 2022;31:1063–1075.",
    ),
    "adaptive": (
        "Zou, 2006",
        "Zou H. The adaptive lasso and its oracle properties. J Am Stat Assoc. 2006;101:1418–1429.",
    ),
    "scad": (
        "Fan and Li, 2001",
        "Fan J, Li R. Variable selection via nonconcave penalized likelihood and its oracle properties. J Am Stat "
        "Assoc. 2001;96:1348–1360.",
    ),
    "mcp": (
        "Zhang, 2010",
        "Zhang CH. Nearly unbiased variable selection under minimax concave penalty. Ann Stat. 2010;38:894–942.",
    ),
    "hierarchy": (
        "Lim and Hastie, 2015",
        "Lim M, Hastie T. Learning interactions via hierarchical group-lasso regularization. J Comput Graph Stat. "
        "2015;24:627–654.",
    ),
    "relaxed": (
        "Meinshausen, 2007",
        "Meinshausen N. Relaxed lasso. Comput Stat Data Anal. 2007;52:374–393.",
    ),
    "blend": (
        "Hastie et al., 2020",
        "Hastie T, Tibshirani R, Tibshirani R. Best subset, forward stepwise or lasso? Analysis and recommendations "
        "based on extensive comparisons. Stat Sci. 2020;35:579–592.",
    ),
    "chen": (
        "Chen and Wang, 2013",
        "Chen Q, Wang S. Variable selection for multiply-imputed data with application to dioxin exposure study. Stat "
        "Med. 2013;32:3646–3659.",
    ),
    "slope": (
        "Bogdan et al., 2015",
        "Bogdan M, van den Berg E, Sabatti C, Su W, Candès EJ. SLOPE: adaptive variable selection via convex "
        "optimization. Ann Appl Stat. 2015;9:1103–1140.",
    ),
    "abslope": (
        "Jiang et al., 2022",
        "Jiang W, Bogdan M, Josse J, et al. Adaptive Bayesian SLOPE: model selection with incomplete data. J Comput "
        "Graph Stat. 2022;31:113–137.",
    ),
    "mig": (
        "Lee",
        "Lee YS. Adaptive greedy forward variable selection for linear regression models with incomplete data using "
        "multiple imputation. Preprint.",
    ),
    "mirl": (
        "Liu et al., 2016",
        "Liu Y, Wang Y, Feng Y, Wall MM. Variable selection and prediction with incomplete high-dimensional data. Ann "
        "Appl Stat. 2016;10:418–450.",
    ),
    "bootstrap": (
        "Long and Johnson, 2015",
        "Long Q, Johnson BA. Variable selection in the presence of missing data: resampling and imputation. "
        "Biostatistics. 2015;16:596–610.",
    ),
    "vote": (
        "Wood et al., 2008",
        "Wood AM, White IR, Royston P. How should variable selection be performed with multiply imputed data? Stat "
        "Med. 2008;27:3227–3246.",
    ),
    "firth": ("Firth, 1993", "Firth D. Bias reduction of maximum likelihood estimates. Biometrika. 1993;80:27–38."),
    "double": (
        "Belloni et al., 2014",
        "Belloni A, Chernozhukov V, Hansen C. Inference on treatment effects after selection among high-dimensional "
        "controls. Rev Econ Stud. 2014;81:608–650.",
    ),
}


def cite(*keys: str) -> str:
    return f"({'; '.join(REFERENCES[key][0] for key in keys)})"


def references_in(text: str) -> list[str]:
    """In the order in which they are first cited."""
    found = {
        text.find(f"{citation}{end}"): reference
        for citation, reference in REFERENCES.values()
        for end in ");"
        if f"({citation}{end}" in text or f"; {citation}{end}" in text
    }
    return list(dict.fromkeys(found[position] for position in sorted(found)))


def joined(names: Sequence[str]) -> str:
    """The whole list, as "a, b and c". Names that hold commas are set apart by semicolons."""
    if len(names) < 2:
        return "".join(names)
    if any(", " in name for name in names):
        return f"{'; '.join(names[:-1])}; and {names[-1]}"
    return f"{', '.join(names[:-1])} and {names[-1]}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"
