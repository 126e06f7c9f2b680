/* Links for a risk other than the logit. The loss is -y log(risk) - (1 - y) log(1 - risk), and y may be a share. */
#include "terms.h"

/* Mills' ratio, P(Z > x) / density(x), for x >= 0 and to 15 digits. The polynomial is a Chebyshev fit of (x + 4) times
   the ratio, in u = (x - 4) / (x + 4). */
INLINE double mills_ratio(double x) {
    static const double coef[22] = {
        -3.1858525847711393e-09, 1.6992777077573673e-08,  4.8968369272009617e-08,  -1.4217957826418174e-07,
        -4.064557734565575e-07,  5.893552075001853e-07,   2.574009428852916e-06,   -1.5046527814972565e-06,
        -1.4846288728095975e-05, 1.7581077265385419e-06,  8.8096859170766e-05,     -4.770439399049933e-06,
        -0.0005792695752957655,  0.00033424192152832575,  0.00408785572081776,     -0.008722294942495126,
        -0.01890045086494372,    0.15139176229142431,     -0.46754096299820797,    0.970409554868109,
        -1.5237709108199848,     1.893219063308483};
    double inverse = 1.0 / (x + 4.0), u = (x - 4.0) * inverse, square = u * u, odd = 0.0, even = 0.0;
    for (int j = 0; j < 22; j += 2) {
        odd = odd * square + coef[j];
        even = even * square + coef[j + 1];
    }
    return (even + u * odd) * inverse;
}

/* Worked out for the less and the more likely outcome, so that both tails keep their digits. */
static WIDE void probit_terms(ROW_TERMS) {
    const double log_root_two_pi = 0.9189385332046728;
    ptrdiff_t i;
    for (i = 0; i < n; i++) slope[i] = mills_ratio(fabs(eta[i]));
    for (i = 0; i < n; i++) curvature[i] = exp_clamped(-0.5 * eta[i] * eta[i] - log_root_two_pi);
    for (i = 0; i < n; i++) {
        double x = fabs(eta[i]), ratio = slope[i], density = curvature[i], tail = density * ratio;
        double rare = eta[i] > 0.0 ? 1.0 - y[i] : y[i], common = 1.0 - rare;
        double rare_slope = 1.0 / ratio, common_slope = density / (1.0 - tail);
        double outwards = rare * rare_slope - common * common_slope;
        loss[i] = rare * (0.5 * x * x + log_root_two_pi - log_positive(ratio)) - common * log_one_plus(-tail);
        slope[i] = eta[i] > 0.0 ? outwards : -outwards;
        curvature[i] = rare * rare_slope * (rare_slope - x) + common * common_slope * (common_slope + x);
    }
}

/* risk = 1 - exp(-hazard), for a hazard of exp(eta). */
static WIDE void cloglog_terms(ROW_TERMS) {
    ptrdiff_t i;
    for (i = 0; i < n; i++) slope[i] = exp_clamped(eta[i] > 300.0 ? 300.0 : eta[i]);
    for (i = 0; i < n; i++) curvature[i] = slope[i] > 700.0 ? 0.0 : exp_clamped(-slope[i]);
    for (i = 0; i < n; i++) {
        double hazard = slope[i], survival = curvature[i], risk = -exp_less_one(-hazard, survival);
        double pull = hazard * survival / risk, bend = hazard < 1e-8 ? 0.5 * hazard : hazard + pull - 1.0;
        double spared = (1.0 - y[i]) * hazard;
        loss[i] = spared - y[i] * log_positive(risk);
        slope[i] = spared - y[i] * pull;
        curvature[i] = spared + y[i] * pull * bend;
    }
}

static WIDE void binomial_log_terms(ROW_TERMS) {
    ptrdiff_t i;
    for (i = 0; i < n; i++) slope[i] = exp_clamped(eta[i] > 30.0 ? 30.0 : eta[i]);
    for (i = 0; i < n; i++) {
        double risk = slope[i], spared = 1.0 - y[i];
        local_terms rest = barrier(-exp_less_one(eta[i], risk), MARGIN), above = wall(eta[i]);
        loss[i] = spared * rest.value - y[i] * eta[i] + above.value;
        slope[i] = -spared * rest.slope * risk - y[i] + above.slope;
        curvature[i] = spared * (rest.curvature * risk - rest.slope) * risk + above.curvature;
    }
}

static WIDE void binomial_identity_terms(ROW_TERMS) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double spared = 1.0 - y[i];
        local_terms risk = barrier(eta[i], MARGIN), rest = barrier(1.0 - eta[i], MARGIN);
        local_terms below = wall(-eta[i]), above = wall(eta[i] - 1.0);
        loss[i] = y[i] * risk.value + spared * rest.value + below.value + above.value;
        slope[i] = y[i] * risk.slope - spared * rest.slope - below.slope + above.slope;
        curvature[i] = y[i] * risk.curvature + spared * rest.curvature + below.curvature + above.curvature;
    }
}
