"""Standardised risks against R's emmeans, which gives them under ``counterfactuals=``."""

import json

import pandas as pd
from helpers import REFERENCE
from numpy.testing import assert_allclose

import mipenal as mp


def test_risks_through_an_interaction_match_emmeans():
    frame = pd.read_csv(REFERENCE / "survey.csv").query("imputation == 1")
    answers = json.loads((REFERENCE / "emmeans_answers.json").read_text())
    risks = mp.PooledGLM.from_formula("ill ~ g * x + age", frame, family="binomial").fit().marginal_means("g")
    assert_allclose([risks.params, risks.bse], [answers["params"], answers["bse"]], rtol=1e-6)
