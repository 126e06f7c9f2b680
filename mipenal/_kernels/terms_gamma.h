/* The gamma distribution: with ratio = y / mean, the loss is ratio - 1 - log(ratio). */
#include "terms.h"

static WIDE void gamma_log_terms(ROW_TERMS) {
    ptrdiff_t i;
    for (i = 0; i < n; i++) curvature[i] = y[i] * exp_clamped(eta[i] < -300.0 ? 300.0 : -eta[i]) + 1e-300;
    for (i = 0; i < n; i++) {
        loss[i] = curvature[i] - 1.0 - log_positive(curvature[i]);
        slope[i] = 1.0 - curvature[i];
    }
}

/* Not convex where the mean is above twice the outcome. Near a mean of zero it goes on as its Taylor parabola. */
static WIDE void gamma_identity_terms(ROW_TERMS) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double least = y[i] > 0.0 ? MARGIN * y[i] : 1.0; /* a row without weight may hold anything */
        double mean = eta[i] > least ? eta[i] : least, beyond = eta[i] - mean;
        double inverse = 1.0 / mean, ratio = y[i] * inverse + 1e-300;
        double first = (1.0 - ratio) * inverse, second = (2.0 * ratio - 1.0) * inverse * inverse;
        loss[i] = ratio - 1.0 - log_positive(ratio) + beyond * (first + 0.5 * beyond * second);
        slope[i] = first + beyond * second;
        curvature[i] = second;
    }
}
