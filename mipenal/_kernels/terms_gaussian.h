/* Least squares with a log link. The loss is not convex where the mean is below half the outcome. */
#include "terms.h"

static WIDE void gaussian_log_terms(ROW_TERMS) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double mean = exp_clamped(eta[i] > 150.0 ? 150.0 : eta[i]), gap = mean - y[i];
        loss[i] = 0.5 * gap * gap;
        slope[i] = gap * mean;
        curvature[i] = (gap + mean) * mean;
    }
}
