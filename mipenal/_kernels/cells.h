/* Products with the cells that differ between imputations.

   Subject i has the cells first[i] to first[i + 1]. Cell c lies in column[c], and holds the m numbers values[c, :]. The
   loops run along those, so a vector holds several imputations. Where m is no multiple of SPAN, the last vector
   overlaps the one before it.

   A subject's *entries* are its linear predictors or slopes: entry[i] to entry[i + 1], less entry[0]. There are m of
   them, or one if nothing about the subject differs between imputations. */
#ifndef MIPENAL_CELLS_H
#define MIPENAL_CELLS_H

#include "products.h"

typedef struct {
    ptrdiff_t m, fits;
    const ptrdiff_t *first, *column;
    const double *values;
} cell_table;

/* eta[k, at] = base[k] + sum over cells of coef[column, k] * values[cell, at], for some vectors `at` from j on. */
INLINE void predict_vectors(const int fits, const int vectors, ptrdiff_t j, const cell_table *t, ptrdiff_t i,
                            const double *coef, const double *base, ptrdiff_t base_stride, double *eta,
                            ptrdiff_t stride) {
    const ptrdiff_t m = t->m, cells = t->first[i + 1] - t->first[i];
    const ptrdiff_t *column = t->column + t->first[i];
    const double *values = t->values + t->first[i] * m;
    span sum[6][4], zero = {0};
    ptrdiff_t at[4];
    for (int v = 0; v < vectors; v++) {
        at[v] = j + (v + 1) * SPAN <= m ? j + v * SPAN : m - SPAN;
        for (int k = 0; k < fits; k++) sum[k][v] = ADD(zero, SPLAT(base[k * base_stride]));
    }
    for (ptrdiff_t c = 0; c < cells; c++, values += m) {
        const double *own = coef + column[c] * t->fits;
        for (int v = 0; v < vectors; v += 2) PREFETCH(values + cells * m + at[v]); /* about the next subject */
        for (int v = 0; v < vectors; v++)
            for (int k = 0; k < fits; k++) ADD_PRODUCT(sum[k][v], SPLAT(own[k]), LOAD(values + at[v]));
    }
    for (int k = 0; k < fits; k++)
        for (int v = 0; v < vectors; v++) STORE(eta + k * stride + at[v], sum[k][v]);
}

INLINE void predict_subject(const int fits, const int vectors, const cell_table *t, ptrdiff_t i, const double *coef,
                            const double *base, ptrdiff_t base_stride, double *eta, ptrdiff_t stride) {
    ptrdiff_t j = 0;
    for (; j + (vectors - 1) * SPAN < t->m; j += vectors * SPAN)
        predict_vectors(fits, vectors, j, t, i, coef, base, base_stride, eta, stride);
    for (; j < t->m; j += SPAN) predict_vectors(fits, 1, j, t, i, coef, base, base_stride, eta, stride);
}

/* The entries of subjects start to stop, from base[k, i - start], their product with the shared cells.
   coef is (columns, fits). */
static WIDE void predict_cells(const cell_table *t, ptrdiff_t start, ptrdiff_t stop, const ptrdiff_t *entry,
                               const double *coef, const double *base, ptrdiff_t base_stride, double *eta,
                               ptrdiff_t stride) {
    for (ptrdiff_t i = start; i < stop; i++, base++) {
        const ptrdiff_t width = entry[i + 1] - entry[i];
        double *own = eta + entry[i] - entry[start];
        ptrdiff_t k = 0;
        if (width < SPAN || width == 1) {
            for (; k < t->fits; k++)
                for (ptrdiff_t d = 0; d < width; d++) {
                    double sum = base[k * base_stride];
                    for (ptrdiff_t c = t->first[i]; c < t->first[i + 1]; c++)
                        sum += coef[t->column[c] * t->fits + k] * t->values[c * t->m + d];
                    own[k * stride + d] = sum;
                }
            continue;
        }
        for (; k + 6 <= t->fits; k += 6)
            predict_subject(6, 2, t, i, coef + k, base + k * base_stride, base_stride, own + k * stride, stride);
        for (; k + 3 <= t->fits; k += 3)
            predict_subject(3, 2, t, i, coef + k, base + k * base_stride, base_stride, own + k * stride, stride);
        for (; k + 2 <= t->fits; k += 2)
            predict_subject(2, 4, t, i, coef + k, base + k * base_stride, base_stride, own + k * stride, stride);
        for (; k < t->fits; k++)
            predict_subject(1, 4, t, i, coef + k, base + k * base_stride, base_stride, own + k * stride, stride);
    }
}

/* total[k] = sum of slope[k, :];  partial[column, k, :] gains SPAN parts of slope[k, :] @ values[cell, :] */
INLINE void accumulate_subject(const int fits, const cell_table *t, ptrdiff_t i, const double *slope, ptrdiff_t stride,
                               const double *fresh, double *total, ptrdiff_t total_stride, double *partial) {
    const ptrdiff_t m = t->m, last = m - SPAN;
    span sum[6], end[6];
    for (int k = 0; k < fits; k++) sum[k] = end[k] = MUL(LOAD(slope + k * stride + last), LOAD(fresh));
    for (ptrdiff_t j = 0; j < last; j += SPAN)
        for (int k = 0; k < fits; k++) sum[k] = ADD(sum[k], LOAD(slope + k * stride + j));
    for (int k = 0; k < fits; k++) total[k * total_stride] = TOTAL(sum[k]);

    for (ptrdiff_t c = t->first[i]; c < t->first[i + 1]; c++) {
        const double *values = t->values + c * m;
        double *own = partial + t->column[c] * t->fits * SPAN;
        for (int k = 0; k < fits; k++) sum[k] = MUL(end[k], LOAD(values + last));
        for (ptrdiff_t j = 0; j < last; j += SPAN) {
            PREFETCH(values + j + 256);
            for (int k = 0; k < fits; k++) ADD_PRODUCT(sum[k], LOAD(slope + k * stride + j), LOAD(values + j));
        }
        for (int k = 0; k < fits; k++) STORE(own + k * SPAN, ADD(LOAD(own + k * SPAN), sum[k]));
    }
}

/* The transpose of predict_cells. partial is (columns, fits, SPAN), and its last axis remains to be summed. */
static WIDE void accumulate_cells(const cell_table *t, ptrdiff_t start, ptrdiff_t stop, const ptrdiff_t *entry,
                                  const double *slope, ptrdiff_t stride, double *total, ptrdiff_t total_stride,
                                  double *partial) {
    double fresh[SPAN]; /* one in the places of the last vector that no other covers */
    for (int v = 0; v < SPAN; v++) fresh[v] = v >= SPAN - 1 - (t->m - 1) % SPAN;
    for (ptrdiff_t i = start; i < stop; i++, total++) {
        const ptrdiff_t width = entry[i + 1] - entry[i];
        const double *own = slope + entry[i] - entry[start];
        ptrdiff_t k = 0;
        if (width == 1) {
            /* It has cells only in columns that took no part in the prediction, so all imputations have one slope. */
            for (; k < t->fits; k++) total[k * total_stride] = own[k * stride];
            for (ptrdiff_t c = t->first[i]; c < t->first[i + 1]; c++) {
                double mean = 0;
                for (ptrdiff_t d = 0; d < t->m; d++) mean += t->values[c * t->m + d];
                mean /= t->m;
                for (k = 0; k < t->fits; k++) partial[(t->column[c] * t->fits + k) * SPAN] += mean * own[k * stride];
            }
        } else if (width < SPAN) {
            for (; k < t->fits; k++) {
                total[k * total_stride] = 0;
                for (ptrdiff_t d = 0; d < width; d++) {
                    total[k * total_stride] += own[k * stride + d];
                    for (ptrdiff_t c = t->first[i]; c < t->first[i + 1]; c++)
                        partial[(t->column[c] * t->fits + k) * SPAN] += own[k * stride + d] * t->values[c * t->m + d];
                }
            }
        } else {
            for (; k + 6 <= t->fits; k += 6)
                accumulate_subject(6, t, i, own + k * stride, stride, fresh, total + k * total_stride, total_stride,
                                   partial + k * SPAN);
            for (; k + 3 <= t->fits; k += 3)
                accumulate_subject(3, t, i, own + k * stride, stride, fresh, total + k * total_stride, total_stride,
                                   partial + k * SPAN);
            for (; k + 2 <= t->fits; k += 2)
                accumulate_subject(2, t, i, own + k * stride, stride, fresh, total + k * total_stride, total_stride,
                                   partial + k * SPAN);
            for (; k < t->fits; k++)
                accumulate_subject(1, t, i, own + k * stride, stride, fresh, total + k * total_stride, total_stride,
                                   partial + k * SPAN);
        }
    }
}

/* For one fit whose imputations have coefficients of their own, (columns, m), and m entries for every subject:
   by_entry[i, :] += by_column[column, :] * values[cell, :], or the other way round. */
static WIDE void own_products(int predicting, const cell_table *t, ptrdiff_t start, ptrdiff_t stop, double *by_column,
                              double *by_entry) {
    const ptrdiff_t m = t->m;
    for (ptrdiff_t i = start; i < stop; i++, by_entry += m)
        for (ptrdiff_t c = t->first[i]; c < t->first[i + 1]; c++) {
            const double *values = t->values + c * m;
            const double *from = predicting ? by_column + t->column[c] * m : by_entry;
            double *to = predicting ? by_entry : by_column + t->column[c] * m;
            ptrdiff_t d = 0;
            for (; d + SPAN <= m; d += SPAN) STORE(to + d, ADD(LOAD(to + d), MUL(LOAD(from + d), LOAD(values + d))));
            for (; d < m; d++) to[d] += from[d] * values[d];
        }
}

/* first += weight @ (values - origin);  second += weight @ (values - origin)**2 */
static WIDE void add_cell_moments(ptrdiff_t m, const double *weight, const double *values, double origin,
                                  double *first, double *second) {
    double sum = 0.0, squares = 0.0;
#pragma omp simd reduction(+ : sum, squares)
    for (ptrdiff_t d = 0; d < m; d++) {
        double deviation = values[d] - origin;
        sum += weight[d] * deviation;
        squares += weight[d] * deviation * deviation;
    }
    *first += sum;
    *second += squares;
}

/* Returns mean = weight @ values / total, and sets deviations = root * (values - mean), which may overwrite values. */
static WIDE double centre_cell(ptrdiff_t m, const double *weight, const double *root, const double *values,
                               double total, double *deviations) {
    double mean = 0.0;
#pragma omp simd reduction(+ : mean)
    for (ptrdiff_t d = 0; d < m; d++) mean += weight[d] * values[d];
    mean /= total;
#pragma omp simd
    for (ptrdiff_t d = 0; d < m; d++) deviations[d] = root[d] * (values[d] - mean);
    return mean;
}

static WIDE void set_roots(ptrdiff_t m, const double *weight, double *__restrict root) {
    for (ptrdiff_t d = 0; d < m; d++) root[d] = sqrt(weight[d]);
}

#endif
