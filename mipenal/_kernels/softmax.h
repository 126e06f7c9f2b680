/* The row terms of a multinomial outcome. Arrays by equation are (equations, stride), and level e + 1 has equation e. */
#ifndef MIPENAL_SOFTMAX_H
#define MIPENAL_SOFTMAX_H

#include "vector.h"

/* log(x) for a finite x >= 1, as k log 2 + log(f) with x = f 2^k. libm's does not vectorise. */
INLINE double log_above_one(double x) {
    const double shift = 4503599627370496.0 + 1023.0; /* 2^52, in whose last places the biased exponent is read */
    uint64_t bits, part;
    double k, f;
    memcpy(&bits, &x, sizeof bits);
    part = (bits >> 52) | 0x4330000000000000u;
    memcpy(&k, &part, sizeof k);
    part = (bits & 0x000FFFFFFFFFFFFFu) | 0x3FF0000000000000u;
    memcpy(&f, &part, sizeof f);
    return (k - shift) * 0.693147180559945309417 + twice_atanh((f - 1.0) / (f + 1.0));
}

/* Each row's loss, -log p[y], and the trace of its curvature over all levels, 1 - sum of p^2. The log odds against level
   0 in `eta` become the slopes p - (y == level). `spare` has room for n numbers. */
static WIDEST void softmax_terms(ptrdiff_t equations, ptrdiff_t n, const double *__restrict y, double *__restrict eta,
                                 ptrdiff_t stride, double *__restrict loss, double *__restrict curvature,
                                 double *__restrict spare) {
    ptrdiff_t e, i;
    /* The largest log odds are taken out, so that nothing overflows. */
    for (i = 0; i < n; i++) spare[i] = loss[i] = 0.0;
    for (e = 0; e < equations; e++) {
        const double *odds = eta + e * stride, level = e + 1.0;
        for (i = 0; i < n; i++) {
            spare[i] = odds[i] > spare[i] ? odds[i] : spare[i];
            loss[i] -= y[i] == level ? odds[i] : 0.0;
        }
    }
    for (e = 0; e < equations; e++) {
        double *odds = eta + e * stride;
        for (i = 0; i < n; i++) odds[i] = exp_clamped(odds[i] - spare[i]);
    }
    for (i = 0; i < n; i++) {
        loss[i] += spare[i];
        spare[i] = exp_clamped(-spare[i]);
        curvature[i] = spare[i] * spare[i];
    }
    for (e = 0; e < equations; e++) {
        const double *odds = eta + e * stride;
        for (i = 0; i < n; i++) {
            spare[i] += odds[i];
            curvature[i] += odds[i] * odds[i];
        }
    }
    for (i = 0; i < n; i++) {
        loss[i] += log_above_one(spare[i]);
        spare[i] = 1.0 / spare[i];
        curvature[i] = fabs(1.0 - curvature[i] * spare[i] * spare[i]);
    }
    for (e = 0; e < equations; e++) {
        double *odds = eta + e * stride;
        const double level = e + 1.0;
        for (i = 0; i < n; i++) odds[i] = odds[i] * spare[i] - (y[i] == level ? 1.0 : 0.0);
    }
}

#endif
