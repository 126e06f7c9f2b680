"""What a number of clusters can carry."""

from scipy import special

from ..exceptions import DataWarning, warn
from ..report.note import Note

FEW_CLUSTERS = 20


def few_clusters_note(clusters: int, coefficients: int) -> Note | None:
    """What to say of a cluster-robust covariance, if anything."""
    if clusters >= FEW_CLUSTERS and clusters > coefficients:
        return None
    caution = (
        f"There are only {clusters} clusters for {coefficients} coefficients, so the cluster-robust standard errors "
        "and p-values may be much too small."
    )
    return Note(f"{caution} PooledGLM's cov_type='jackknife' is safer with few clusters.", caution)


def check_joint_test(clusters: int, tested: int) -> None:
    """Refuse a test of more coefficients than the clusters can carry, and warn of one that rejects too often."""
    df = clusters - 1
    if tested > df:
        raise ValueError(
            f"{clusters} clusters cannot carry a test of {tested} coefficients: their covariance is singular beyond "
            f"{df}. Test fewer at a time, or merge levels."
        )
    # Even if the clusters are alike, the statistic follows Hotelling's distribution and not F(tested, df).
    left = df - tested + 1
    size = special.fdtrc(tested, left, special.fdtri(tested, df, 0.95) * left / df)
    if size > 0.1:
        warn(
            f"A test of {tested} coefficients on {clusters} clusters gives p < 0.05 about {size:.0%} of the time when "
            "there is no effect. Test fewer at a time, or merge levels.",
            DataWarning,
        )
