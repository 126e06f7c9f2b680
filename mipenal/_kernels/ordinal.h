/* The loss -log(F(upper - eta) - F(lower - eta)) of rows that share a level, with its weighted derivatives.

   A row's Hessian in (lower, upper) is diag(at_lower, at_upper) + coupling * [[1, -1], [-1, 1]]. Moving eta moves both
   thresholds alike, so its curvature is at_lower + at_upper. The outer levels have an infinite threshold. */
#ifndef MIPENAL_ORDINAL_H
#define MIPENAL_ORDINAL_H

#include "thresholds.h"

enum { LOGIT = 0, PROBIT = 1, CLOGLOG = 2 };

typedef struct {
    double loss, upper_slope, coupling; /* summed over the rows */
} level_sums;

static WIDEST double logit_densities(ptrdiff_t n, const double *odds, const double *weight, double lower, double upper,
                                     double *__restrict at_lower, double *__restrict at_upper) {
    double lower_factor = exp(-lower), upper_factor = exp(-upper), above = 0.0;
#pragma omp simd reduction(+ : above)
    for (ptrdiff_t i = 0; i < n; i++) {
        tails row = tails_at(odds[i], lower_factor, upper_factor);
        at_lower[i] = weight[i] * row.below * row.within_lower;
        at_upper[i] = weight[i] * row.above * row.within_upper;
        above += weight[i] * row.above;
    }
    return above;
}

/* A row's loss, its slopes in the two thresholds, and f' / f at each, for the density f. */
typedef struct {
    double loss, lower_slope, upper_slope, lower_bend, upper_bend;
} row_terms;

static inline row_terms probit_row(double low, double high) {
    const double root_half = 0.70710678118654752440, peak = 0.39894228040143267794;
    /* From the nearer tail, which keeps the digits. */
    double p = low + high > 0.0 ? erfc(low * root_half) - erfc(high * root_half)
                                : erfc(-high * root_half) - erfc(-low * root_half);
    p *= 0.5;
    row_terms row = {-log(p), peak * exp(-0.5 * low * low) / p, -peak * exp(-0.5 * high * high) / p, -low, -high};
    return row;
}

static inline row_terms cloglog_row(double low, double high) {
    double before = exp(low), after = exp(high < 100.0 ? high : 100.0); /* cumulative hazards */
    double risk = -expm1(before - after);
    row_terms row = {before - log(risk), before / risk, -after * exp(before - after) / risk, 1.0 - before, 1.0 - after};
    return row;
}

/* `slope` gets the derivative in eta. `work` has room for 2 n numbers. */
static inline level_sums ordinal_terms(int link, ptrdiff_t n, const double *eta, const double *weight, double lower,
                                       double upper, double *slope, double *at_lower, double *at_upper, double *work) {
    level_sums sums = {0.0, 0.0, 0.0};
    if (link == LOGIT) {
        double total = sum_of(n, weight), push = 1.0 / expm1(upper - lower);
        set_odds(n, eta, work);
        level_terms(n, eta, work, weight, lower, upper, work + n, slope);
        sums.loss = dot(n, weight, work + n) - total * log(-expm1(lower - upper));
        sums.upper_slope = -logit_densities(n, work, weight, lower, upper, at_lower, at_upper) - total * push;
        sums.coupling = total * push * (1.0 + push);
        return sums;
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        double low = fmax(lower - eta[i], -1e4), high = fmin(upper - eta[i], 1e4);
        row_terms row = link == PROBIT ? probit_row(low, high) : cloglog_row(low, high);
        double both = row.lower_slope + row.upper_slope;
        slope[i] = -weight[i] * both;
        at_lower[i] = weight[i] * row.lower_slope * (both + row.lower_bend);
        at_upper[i] = weight[i] * row.upper_slope * (both + row.upper_bend);
        sums.loss += weight[i] * row.loss;
        sums.upper_slope += weight[i] * row.upper_slope;
        sums.coupling -= weight[i] * row.lower_slope * row.upper_slope;
    }
    return sums;
}

#endif
