/* The loops of kernel_tiles.h, which includes this file once for each width of register.
 * It first defines WIDTH (doubles in a register), VERSION(name) and TARGET (with the linkage).
 */
#define Pack VERSION(Pack)
#define LANES (2 * WIDTH)
DEFINE_VECTOR(pd, Pack, 8 * WIDTH);

/* The sums over features for LANES rows and GROUP vectors, all held in registers. */
INLINE void VERSION(measure_group)(
    const int measure, const double *panel, const double **vectors, ptrdiff_t n_features,
    double *tile) {
    const Pack zero = {0};
    Pack sums[GROUP][2] = {{zero, zero}, {zero, zero}, {zero, zero}, {zero, zero}};
    for (ptrdiff_t feature = 0; feature < n_features; feature++) {
        const Pack first = LOAD(pd, panel + feature * LANES);
        const Pack second = LOAD(pd, panel + feature * LANES + WIDTH);
        UNROLL
        for (int vector = 0; vector < GROUP; vector++) {
            const double other = vectors[vector][feature];
            ADD_TERM(sums[vector][0], first, other);
            ADD_TERM(sums[vector][1], second, other);
        }
    }
    UNROLL
    for (int vector = 0; vector < GROUP; vector++) {
        STORE(pd, tile + vector * TILE_ROWS, sums[vector][0]);
        STORE(pd, tile + vector * TILE_ROWS + WIDTH, sums[vector][1]);
    }
}

INLINE void VERSION(measure_tile)(
    const int measure, const double *panels, const double *vectors, ptrdiff_t n_vectors,
    ptrdiff_t n_features, double *tile) {
    for (ptrdiff_t first = 0; first < n_vectors; first += GROUP) {
        const double *group[GROUP];
        for (ptrdiff_t at = first; at < first + GROUP; at++)
            group[at - first] = vectors + (at < n_vectors ? at : first) * n_features;
        for (int row = 0; row < TILE_ROWS; row += LANES)
            VERSION(measure_group)(measure, panels + row * n_features, group, n_features,
                                   tile + first * TILE_ROWS + row);
    }
}

/* Transpose up to TILE_ROWS rows into panels of LANES rows, padded with the last row. */
INLINE void VERSION(pack_rows)(
    const double *rows, ptrdiff_t n_rows, ptrdiff_t n_features, double *panels) {
    for (ptrdiff_t row = 0; row < TILE_ROWS; row++) {
        const double *source = rows + (row < n_rows ? row : n_rows - 1) * n_features;
        double *target = panels + (row - row % LANES) * n_features + row % LANES;
        for (ptrdiff_t feature = 0; feature < n_features; feature++)
            target[feature * LANES] = source[feature];
    }
}

INLINE void VERSION(weigh_tile)(
    const double *tile, const double *factors, ptrdiff_t width, double *out) {
    const Pack zero = {0};
    for (int row = 0; row < TILE_ROWS; row += 4 * WIDTH) {
        Pack sums[4] = {zero, zero, zero, zero};
        for (ptrdiff_t vector = 0; vector < width; vector++) {
            const double *values = tile + vector * TILE_ROWS + row;
            UNROLL
            for (int part = 0; part < 4; part++)
                sums[part] = ADD_PRODUCT(pd, sums[part], REPEAT(pd, factors[vector]),
                                         LOAD(pd, values + part * WIDTH));
        }
        UNROLL
        for (int part = 0; part < 4; part++) STORE(pd, out + row + part * WIDTH, sums[part]);
    }
}

/* With coef (n_outputs, n_vectors), add K @ coef.T to out (n_rows, n_outputs).
 * With coef NULL, write K.T to out, whose rows are n_outputs apart.
 * panels is scratch space for TILE_ROWS * n_features numbers. */
TARGET int VERSION(dense_tiles) DENSE_TILES_PARAMETERS {
    double space[TILE_VECTORS * TILE_ROWS + 8];
    double *tile = space + (64 - (uintptr_t)space % 64) % 64 / sizeof(double);
    for (ptrdiff_t top = 0; top < n_rows; top += TILE_ROWS) {
        const ptrdiff_t height = n_rows - top < TILE_ROWS ? n_rows - top : TILE_ROWS;
        VERSION(pack_rows)(rows + top * n_features, height, n_features, panels);
        for (ptrdiff_t left = 0; left < n_vectors; left += TILE_VECTORS) {
            const ptrdiff_t rest = n_vectors - left;
            const ptrdiff_t width = rest < TILE_VECTORS ? rest : TILE_VECTORS;
            const double *first = vectors + left * n_features;
            if (formula->measure == SQUARES)
                VERSION(measure_tile)(SQUARES, panels, first, width, n_features, tile);
            else if (formula->measure == ABSOLUTES)
                VERSION(measure_tile)(ABSOLUTES, panels, first, width, n_features, tile);
            else
                VERSION(measure_tile)(PRODUCT, panels, first, width, n_features, tile);
            apply_formula_loop(formula, tile, width * TILE_ROWS);
            if (coef == NULL) {
                for (ptrdiff_t vector = 0; vector < width; vector++) {
                    double *target = out + (left + vector) * n_outputs + top;
                    const double *values = tile + vector * TILE_ROWS;
                    /* The processor does not foresee writes to so many rows in turn. */
                    if (top + 2 * TILE_ROWS <= n_rows)
                        for (int row = 0; row < TILE_ROWS; row += LINE_WORDS)
                            PREFETCH_TO_WRITE(target + TILE_ROWS + row);
                    if (height < TILE_ROWS) memcpy(target, values, height * sizeof(double));
                    else /* a constant length needs no call */
                        for (int row = 0; row < TILE_ROWS; row += WIDTH)
                            STORE(pd, target + row, LOAD(pd, values + row));
                }
                continue;
            }
            for (ptrdiff_t output = 0; output < n_outputs; output++) {
                const double *factors = coef + output * n_vectors + left;
                double sums[TILE_ROWS];
                VERSION(weigh_tile)(tile, factors, width, sums);
                for (ptrdiff_t row = 0; row < height; row++)
                    out[(top + row) * n_outputs + output] += sums[row];
            }
        }
    }
    return 0;
}

#undef Pack
#undef LANES
#undef WIDTH
#undef VERSION
#undef TARGET
