/* Poisson's distribution with an identity link. As in vector.h, the loss leaves out y log y - y. */
#include "terms.h"

static WIDE void poisson_identity_terms(ROW_TERMS) {
    for (ptrdiff_t i = 0; i < n; i++) {
        local_terms counted = barrier(eta[i], y[i] > 0.0 ? MARGIN * y[i] : 1.0), below = wall(-eta[i]);
        loss[i] = eta[i] + y[i] * counted.value + below.value;
        slope[i] = 1.0 + y[i] * counted.slope - below.slope;
        curvature[i] = y[i] * counted.curvature + below.curvature;
    }
}
