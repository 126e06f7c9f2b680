"""The methods cite the rule that gave the degrees of freedom."""

import pytest

import mipenal as mp


@pytest.fixture(scope="module")
def pbc():
    return mp.datasets.load_pbc(imputed=True)


@pytest.mark.parametrize(
    ("term", "m", "df_method", "is_cited"),
    [
        ("edema", 4, "barnard-rubin", True),
        ("stage", 3, "barnard-rubin", True),
        ("edema", 3, "barnard-rubin", False),  # two coefficients: k (m - 1) = 4, where the formula is undefined
        ("edema", 4, "rubin", False),
        ("age", 10, "barnard-rubin", False),
    ],
)
def test_reiter_is_cited_where_a_joint_test_uses_his_formula(pbc, term, m, df_method, is_cited):
    text = mp.PooledGLM.from_formula(f"albumin ~ chol + {term}", pbc[:m]).fit(df_method=df_method).methods_text()
    assert ("Reiter, 2007)" in text) == ("Biometrika. 2007;94:502–508" in text) == is_cited
