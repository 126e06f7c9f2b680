/* The negative binomial distribution with a log link and a dispersion a, whose size is r = 1 / a.

   Minus a row's log likelihood is  (y + r) log(1 + a mean) - y eta - G(y) + log y!,  where
   G(y) = log Gamma(y + r) - log Gamma(r) - y log r.  G does not depend on the mean, so it is summed over the distinct
   counts and not over the rows. As a falls to zero, the rest becomes Poisson's loss of vector.h, and G vanishes. */
#include "terms.h"

#define LARGEST_ETA 300.0 /* leaves room to square the mean */
#define SHIFT 10          /* from here on, Stirling's series is exact to rounding */

static WIDE void set_means(ptrdiff_t n, const double *__restrict eta, double *__restrict mean) {
    for (ptrdiff_t i = 0; i < n; i++) mean[i] = exp_clamped(eta[i] > LARGEST_ETA ? LARGEST_ETA : eta[i]);
}

/* Without G and log y!. */
static WIDE void negative_binomial_terms(double a, const double *__restrict mean, ROW_TERMS) {
    double size = a > 0.0 ? 1.0 / a : 0.0, poisson = a > 0.0 ? 0.0 : 1.0;
    for (ptrdiff_t i = 0; i < n; i++) {
        double share = 1.0 / (1.0 + a * mean[i]), log_mean = eta[i] > LARGEST_ETA ? LARGEST_ETA : eta[i];
        loss[i] = (y[i] + size) * log_one_plus(a * mean[i]) + poisson * mean[i] - y[i] * log_mean;
        slope[i] = (mean[i] - y[i]) * share;
        curvature[i] = (1.0 + a * y[i]) * (mean[i] * share) * share;
    }
}

/* The weighted sum of (y - mean)^2 - y, which is twice the score of a at zero, and the largest count or mean. */
static WIDE double excess_variance(ptrdiff_t n, const double *y, const double *mean, const double *weight,
                                   double *largest) {
    double sum = 0.0, top = 1.0;
#pragma omp simd reduction(+ : sum) reduction(max : top)
    for (ptrdiff_t i = 0; i < n; i++) {
        double gap = y[i] - mean[i], larger = gap > 0.0 ? y[i] : mean[i];
        sum += weight[i] * (gap * gap - y[i]);
        larger = weight[i] > 0.0 ? larger : 0.0;
        top = larger > top ? larger : top;
    }
    *largest = top;
    return sum;
}

/* The first two derivatives in log a of the weighted sum of those losses. The value is not wanted. */
static WIDE local_terms rows_in_dispersion(double a, ptrdiff_t n, const double *y, const double *mean,
                                           const double *weight) {
    double size = 1.0 / a, first = 0.0, second = 0.0;
#pragma omp simd reduction(+ : first, second)
    for (ptrdiff_t i = 0; i < n; i++) {
        double damped = mean[i] / (1.0 + a * mean[i]), logged = size * log_one_plus(a * mean[i]);
        double pulled = (1.0 + a * y[i]) * damped;
        first += weight[i] * (pulled - logged);
        second += weight[i] * (logged - damped + a * damped * (y[i] - pulled));
    }
    local_terms found = {0.0, first, second};
    return found;
}

/* What Stirling's formula leaves of log Gamma(x), and its first two derivatives, from v = 1 / x and s = v^2. */
INLINE double stirling_rest(double v, double s) {
    return v * (1. / 12 - s * (1. / 360 - s * (1. / 1260 - s * (1. / 1680 - s * (1. / 1188 - s * (691. / 360360))))));
}

INLINE double stirling_slope(double s) {
    return -s * (1. / 12 - s * (1. / 120 - s * (1. / 252 - s * (1. / 240 - s * (1. / 132 - s * (691. / 32760))))));
}

INLINE double stirling_curvature(double v, double s) {
    return v * s * (1. / 6 - s * (1. / 30 - s * (1. / 42 - s * (1. / 30 - s * (5. / 66)))));
}

/* The weighted sum of G, with its first two derivatives in log a.

   The recurrence of Gamma raises r by SHIFT. Each difference between y + r and r is taken on paper, since the two
   would cancel where a is small. */
static WIDE local_terms counts_in_dispersion(double a, ptrdiff_t n, const double *y, const double *weight) {
    double size = 1.0 / a, raised = size + SHIFT, low = 1.0 / raised, lift = log1p(SHIFT * a);
    double inverse[SHIFT], value = 0.0, first = 0.0, second = 0.0;
    double low_rest = stirling_rest(low, low * low), low_slope = stirling_slope(low * low);
    double low_curvature = stirling_curvature(low, low * low);
    for (int j = 0; j < SHIFT; j++) inverse[j] = 1.0 / (size + j);
#pragma omp simd reduction(+ : value, first, second)
    for (ptrdiff_t i = 0; i < n; i++) {
        double high = 1.0 / (raised + y[i]), logged = log_one_plus(y[i] * low), gap = y[i] * low * high;
        double rest = stirling_rest(high, high * high) - low_rest;
        /* The rises of digamma and trigamma from r to y + r. */
        double digamma = logged + 0.5 * gap + (stirling_slope(high * high) - low_slope);
        double trigamma = -gap * (1.0 + 0.5 * (low + high)) + (stirling_curvature(high, high * high) - low_curvature);
        double product = 1.0;
        for (int j = 0; j < SHIFT; j++) {
            double upper = 1.0 / (size + j + y[i]), step = y[i] * inverse[j] * upper;
            product *= 1.0 + y[i] * inverse[j];
            digamma += step;
            trigamma -= step * (inverse[j] + upper);
        }
        value += weight[i] * ((y[i] + raised - 0.5) * logged + y[i] * (lift - 1.0) + rest - log_positive(product));
        first += weight[i] * (y[i] - size * digamma);
        second += weight[i] * size * (digamma + size * trigamma);
    }
    local_terms found = {value, first, second};
    return found;
}
