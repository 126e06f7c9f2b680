"""What predicts death within ten years among the smokers of NHEFS? From the incomplete table to a report.

Needs the plot extra. Writes its tables and figures to a folder: python examples/nhefs_report.py [folder]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import mipenal as mp

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", default="nhefs_report", type=Path)
parser.add_argument("--imputations", type=int, default=20)
parser.add_argument("--splits", type=int, default=50, help="most of the time goes to these")
options = parser.parse_args()
options.folder.mkdir(parents=True, exist_ok=True)


def save_table(name, summary):
    print(summary, end="\n\n")
    forms = {"txt": summary.as_text(), "html": summary.as_html(), "tex": summary.as_latex(), "csv": summary.as_csv()}
    for suffix, content in forms.items():
        (options.folder / f"{name}.{suffix}").write_text(content, encoding="utf-8")


def save_figure(name, figure):
    figure.savefig(options.folder / f"{name}.png", dpi=150)
    plt.close(figure)


# 1. Look at the gaps, impute them with the outcome in the table, and check the imputations.
nhefs = mp.datasets.load_nhefs()
save_figure("missing", mp.plot_missing(nhefs))
data = mp.impute(nhefs, m=options.imputations, outcome="death", rng=1)
save_table("imputations", data.summary())
save_figure("imputed", data.plot("imputed"))
save_figure("traces", data.plot("trace"))

# 2. The analysis, chosen beforehand: an adaptive lasso that always adjusts for age and sex.
statement = {"formula": "death ~ .", "data": data, "family": "binomial", "keep": ["age", "sex"]}
lasso = mp.StackedElasticNet.from_formula(**statement).fit(adaptive=True, rng=2)
save_table("model", lasso.summary(exponentiate=True))
save_figure("path", lasso.plot("path"))
save_figure("tuning", lasso.plot("cv"))
save_figure("forest", lasso.plot("forest", exponentiate=True))

# 3. The p-values above ignore the selection. These do not.
save_table("inference", lasso.split_inference(splits=options.splits, rng=3, n_jobs=-1).summary())

# 4. Would another selector tell another story?
stepwise = mp.MIStepwise.from_formula(**statement).fit()
vote = mp.SeparateLasso.from_formula(**statement).fit(rng=4)
comparison = mp.compare({"adaptive lasso": lasso, "stepwise": stepwise, "vote": vote}, exponentiate=True)
save_table("comparison", comparison)
save_figure("comparison", comparison.plot())
save_figure("steps", stepwise.plot())
save_figure("votes", vote.plot())
