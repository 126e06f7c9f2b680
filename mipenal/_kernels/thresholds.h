/* The proportional-odds loss of rows that share a level, which lies between the thresholds `lower` and `upper`.

   With F the logistic function and G = 1 - F,
       -log(F(upper - eta) - F(lower - eta)) = -log F(upper - eta) - log G(lower - eta) - log(1 - exp(lower - upper)).
   The last term is the same for all those rows, and is left to the caller. The others need only odds = exp(eta),
   so a change of the thresholds costs a row one division. The lowest and highest levels have an infinite threshold. */
#ifndef MIPENAL_THRESHOLDS_H
#define MIPENAL_THRESHOLDS_H

#include "vector.h"

#define GREATEST_ODDS 1e100 /* two of these can be multiplied */

typedef struct {
    double above, within_upper; /* G and F at the upper threshold */
    double within_lower, below; /* G and F at the lower one */
} tails;

INLINE double capped(double odds) { return odds > GREATEST_ODDS ? GREATEST_ODDS : odds; }

/* The factors are exp(-threshold). */
INLINE tails tails_at(double odds, double lower_factor, double upper_factor) {
    double at_lower = capped(odds * lower_factor), at_upper = capped(odds * upper_factor);
    double inverse = 1.0 / ((1.0 + at_lower) * (1.0 + at_upper));
    tails found;
    found.within_upper = (1.0 + at_lower) * inverse;
    found.above = at_upper * found.within_upper;
    found.below = (1.0 + at_upper) * inverse;
    found.within_lower = at_lower * found.below;
    return found;
}

static WIDE double sum_of(ptrdiff_t n, const double *values) {
    double sum = 0.0;
#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t i = 0; i < n; i++) sum += values[i];
    return sum;
}

/* Put eta in the order that the weights and folds have, and divide the weights between training and held-out rows. */
static WIDE void take_entries(ptrdiff_t n, const ptrdiff_t *order, const double *eta, const double *weight,
                              const double *fold, double left_out, double *__restrict sorted_eta,
                              double *__restrict training, double *__restrict held_out) {
    ptrdiff_t i;
    for (i = 0; i < n; i++) sorted_eta[i] = eta[order[i]];
    for (i = 0; i < n; i++) {
        double whole = weight[i];
        held_out[i] = fold[i] == left_out ? whole : 0.0;
        training[i] = whole - held_out[i];
    }
}

static WIDEST void set_odds(ptrdiff_t n, const double *__restrict eta, double *__restrict odds) {
    for (ptrdiff_t i = 0; i < n; i++) odds[i] = exp_clamped(eta[i]);
}

/* Weighted sums of the slope and the curvature in the lower threshold, and then in the upper one. */
static WIDEST void threshold_sums(ptrdiff_t n, const double *odds, const double *weight, double lower, double upper,
                                  double *sums) {
    double lower_factor = exp(-lower), upper_factor = exp(-upper);
    double below = 0.0, lower_density = 0.0, above = 0.0, upper_density = 0.0;
#pragma omp simd reduction(+ : below, lower_density, above, upper_density)
    for (ptrdiff_t i = 0; i < n; i++) {
        tails row = tails_at(odds[i], lower_factor, upper_factor);
        below += weight[i] * row.below;
        lower_density += weight[i] * row.below * row.within_lower;
        above += weight[i] * row.above;
        upper_density += weight[i] * row.above * row.within_upper;
    }
    sums[0] = below;
    sums[1] = lower_density;
    sums[2] = -above;
    sums[3] = upper_density;
}

/* Each row's loss without the term that they share, and its weighted slope in eta. Returns the weighted curvature. */
static WIDEST double level_terms(ptrdiff_t n, const double *eta, const double *odds, const double *weight, double lower,
                                 double upper, double *__restrict loss, double *__restrict slope) {
    double lower_factor = exp(-lower), upper_factor = exp(-upper), curvature = 0.0;
    ptrdiff_t i;
    /* -log F(x) = max(-x, 0) - log(1 - the smaller of F and G), which keeps the digits of a well-fitted row. */
#pragma omp simd reduction(+ : curvature)
    for (i = 0; i < n; i++) {
        tails row = tails_at(odds[i], lower_factor, upper_factor);
        double a = row.above < row.within_upper ? row.above : row.within_upper;
        double b = row.below < row.within_lower ? row.below : row.within_lower;
        loss[i] = a + b - a * b; /* 1 - (1 - a)(1 - b), at most 3/4 */
        slope[i] = weight[i] * (row.above - row.below);
        curvature += weight[i] * (row.above * row.within_upper + row.below * row.within_lower);
    }
    for (i = 0; i < n; i++) {
        /* -log(1 - s) = 2 atanh(s / (2 - s)). Beyond s = 1/2, a factor of two is taken out. */
        double share = loss[i] > 0.5 ? 2.0 * loss[i] - 1.0 : loss[i];
        double halving = loss[i] > 0.5 ? 0.693147180559945309 : 0.0;
        double too_high = eta[i] > upper ? eta[i] - upper : 0.0, too_low = eta[i] < lower ? lower - eta[i] : 0.0;
        loss[i] = twice_atanh(share / (2.0 - share)) + halving + too_high + too_low;
    }
    return curvature;
}

#endif
