/* The loss of a row and its first two derivatives in eta, for the families beyond the three of vector.h.
   Each family has a header of its own. This one has what they share. */
#ifndef MIPENAL_TERMS_H
#define MIPENAL_TERMS_H

#include "vector.h"

/* As `Kernel` in families/distributions.py. */
enum {
    GAUSSIAN_LOG = POISSON + 1,
    BINOMIAL_PROBIT,
    BINOMIAL_CLOGLOG,
    GAMMA_LOG,
    BINOMIAL_LOG, /* from here on, some linear predictors give an impossible mean */
    BINOMIAL_IDENTITY,
    POISSON_IDENTITY,
    GAMMA_IDENTITY
};

#define ROW_TERMS                                                                                                      \
    ptrdiff_t n, const double *__restrict y, const double *__restrict eta, double *__restrict loss,                    \
        double *__restrict slope, double *__restrict curvature

/* log(x) for a positive, normal x. libm's does not vectorise. */
INLINE double log_positive(double x) {
    uint64_t bits, exponent;
    double mantissa, power;
    memcpy(&bits, &x, sizeof bits);
    /* x = mantissa * 2^power, with the mantissa between the roots of 1/2 and 2. */
    exponent = (bits + 0x00095F619980C433u) >> 52;
    bits -= (exponent - 1023) << 52;
    exponent |= 0x4330000000000000u; /* as a double, this is 2^52 + exponent */
    memcpy(&mantissa, &bits, sizeof mantissa);
    memcpy(&power, &exponent, sizeof power);
    power -= 4503599627370496.0 + 1023;
    return power * 0.6931471805599453 + twice_atanh((mantissa - 1.0) / (mantissa + 1.0));
}

/* log(1 + x) for x >= -1/2. The last term puts back what rounding took from the sum. */
INLINE double log_one_plus(double x) {
    double sum = 1.0 + x;
    return log_positive(sum) + (x - (sum - 1.0)) / sum;
}

/* exp(x) - 1, given exp(x). */
INLINE double exp_less_one(double x, double power) {
    double tail = 1. / 720 + x * (1. / 5040 + x * (1. / 40320));
    double series = x + x * x * (1. / 2 + x * (1. / 6 + x * (1. / 24 + x * (1. / 120 + x * tail))));
    return fabs(x) < 0.05 ? series : power - 1.0;
}

/* Where a mean can leave its range, the loss goes on beyond the edge: finite, with a continuous slope, and rising.
   Inside it is unchanged. So a minimum that is inside is the true one, and one that is not shows that the true one is
   on the edge. Steps that are merely halved to stay inside can stick to an edge on their way to the minimum. */
#define MARGIN 1e-5 /* how near an outcome's chance may come to zero before the loss is continued */
#define WALL 100.0  /* the curvature beyond the edge */

typedef struct {
    double value, slope, curvature;
} local_terms;

/* -log(x), and below `least` its Taylor parabola there. */
INLINE local_terms barrier(double x, double least) {
    double inside = x > least ? x : least, inverse = 1.0 / inside, beyond = (inside - x) * inverse;
    local_terms found = {beyond + 0.5 * beyond * beyond - log_positive(inside), -(1.0 + beyond) * inverse,
                         inverse * inverse};
    return found;
}

/* Zero up to x = 0, and then a parabola. */
INLINE local_terms wall(double x) {
    double beyond = x > 0.0 ? x : 0.0;
    local_terms found = {0.5 * WALL * beyond * beyond, WALL * beyond, x > 0.0 ? WALL : 0.0};
    return found;
}

/* The nearest linear predictor at which the loss of y is the true one. */
INLINE double nearest_inside(int family, double y, double eta) {
    double low = MARGIN * y, high = INFINITY;
    if (family == BINOMIAL_LOG || family == BINOMIAL_IDENTITY) {
        low = family == BINOMIAL_LOG ? -INFINITY : y > 0.0 ? MARGIN : 1e-9;
        high = (family == BINOMIAL_LOG ? 0.0 : 1.0) - (y < 1.0 ? MARGIN : 1e-9);
    }
    return eta < low ? low : eta > high ? high : eta;
}

/* The mean at eta, within its range. */
INLINE double possible_mean(int family, double eta) {
    switch (family) {
    case BINOMIAL_PROBIT: return 0.5 * erfc(-0.7071067811865476 * eta);
    case BINOMIAL_CLOGLOG: return -expm1(-exp_clamped(eta));
    case BINOMIAL_LOG: return exp_clamped(eta < 0.0 ? eta : 0.0);
    case BINOMIAL_IDENTITY: return eta < 0.0 ? 0.0 : eta > 1.0 ? 1.0 : eta;
    case POISSON_IDENTITY: return eta < 0.0 ? 0.0 : eta;
    case GAMMA_IDENTITY: return fabs(eta) + 1e-100;
    default: return exp_clamped(eta);
    }
}

#endif
