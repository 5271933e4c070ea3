// A state-space model in one vector of lanes: its design, its data and its working rows.
//
// A year's state is log N at each age, and then each log F. Each year has a list of residuals.
// The first STATES of them are the steps to the next year's state, and the rest are observations.
// A prediction is made of pools, each the log of a sum of terms, and a term depends on one age.
// The structs of whole numbers mirror those of tables.py, which says what each field means.
#pragma once
#include "state_space/symmetric.h"

namespace gpumse::state_space {

struct Residual {
    int source, first, size, cell, first_term, end_term, sd, shift_sign, structure, key;
    int is_fixed, is_ahead;
};
struct Pool {
    int residual, first_term, end_term, link, shape;
};
struct Term {
    int age, f_state, form, weight;
};
struct Correlation {
    int first, parameter;
};
struct Reach {
    int first, end, is_shift, is_level;
};
struct Adjustment {
    int shift, extra_sd;
};

// Sources, beside the catch's ages and the series. The last is that of the first age, and falls.
constexpr int NEVER = -1, ALWAYS_ZERO = -2, UNSEEN_AT_FIRST = -3;
enum Structure { INDEPENDENT, EQUAL_STEPS, DECAYING_STEPS, AUTOREGRESSIVE, UNSTRUCTURED };
enum Link { ADDED, SUBTRACTED, RICKER, BEVERTON_HOLT };
enum Form { ALIVE, SPAWNING, CAUGHT, EXPLOITED, FISHING };
enum Weight { UNWEIGHTED, OF_STOCK, OF_CATCH, OF_SPAWNERS, OF_MEAN };
// The bits of USES. What a model does not use is not compiled.
enum Use { CURVE = 1, POWER = 2, BIOMASS = 4, AR_ERRORS = 8, US_ERRORS = 16 };

struct Table {
    Row first;
    Size width;
    FN Row operator[](Size row) const { return first.after(row * width); }
};

struct Design {
    const Residual* residuals;
    const Pool* pools;
    const Term* terms;
    const Correlation* correlations;
    const Reach* reaches;
    const Adjustment* adjustments;  // by year and residual
    Size residual_count, pool_count, term_count, correlation_count, parameter_count;
    Size years;        // of the states
    Size table_years;  // of the catches and the biology, whose last year stands for any later one
};

struct Biology {
    In stock_weight, catch_weight, maturity, f_before_spawning, m_before_spawning;
};

// Hands out scratch. `scratch_rows` in kernel.py counts what it takes.
struct Space {
    Row next;
    FN Row row(Size count) {
        Row taken = next;
        next = next.after(count);
        return taken;
    }
    FN Table table(Size rows, Size width) { return {row(rows * width), width}; }
};

template <int AGE_COUNT, int F_COUNT, int USES>
struct Model : Design {
    static constexpr int AGES = AGE_COUNT, F_STATES = F_COUNT, STATES = AGES + F_STATES;
    // The cells of a block-diagonal matrix, such as the precision, that belong to the steps.
    static constexpr int STEP_CELLS = AGES + F_STATES * F_STATES;
    static FN constexpr bool uses(int any_of) { return USES & any_of; }

    Biology biology;
    Size cell_count;
    Space space;
    FN Size observed_count() const { return residual_count - STATES; }

    // The data. A scale of 0 marks a missing value, and `is_plain` is 1 for one without a weight.
    Table mortality = space.table(years, AGES), logs = space.table(years, observed_count());
    Table scale = space.table(years, observed_count());
    Table is_plain = space.table(years, observed_count());
    Row timing = space.row(term_count), constant = space.row(1);

    // The parameters, and all that follows from them alone.
    Row parameters = space.row(parameter_count), reciprocals = space.row(parameter_count);
    Row correlation = space.row(cell_count);
    Table correlation_slope = space.table(correlation_count, AGES * AGES);
    Row step_precision = space.row(STEP_CELLS), zeros = space.row(STEP_CELLS + triangle(STATES));
    Table observed_precision = space.table(years, cell_count - STEP_CELLS);

    // The states, with a year of zeros after the last, and the sweep that was last made over them.
    Table states = space.table(years + 1, STATES), errors = space.table(years, residual_count);
    Table slope = space.table(years, STATES), newton_step = space.table(years + 1, STATES);

    // The factorised Hessian, with the steps' precision and Jacobian as they were then.
    Table pivots = space.table(years, triangle(STATES));
    Row factored_precision = space.row(STEP_CELLS);
    Table factored_jacobian = space.table(years, 2 * term_count);

    // One year's terms: each one's share of its pool, and its three derivatives by log F.
    Row share = space.row(term_count), first = space.row(term_count);
    Row second = space.row(term_count), third = space.row(term_count);
    Row level = space.row(pool_count);        // of each pool, before its link
    Row jacobian = space.row(2 * term_count);  // of the predictions, by each term's log N and log F
    Row weighted = space.row(residual_count);  // the precision times the errors
    Table gain = space.table(STATES, STATES), vectors = space.table(4, STATES);
    Row block = space.row(AGES * AGES);
    Row column = space.row(2 * PIVOTS_AT_ONCE * (STATES + parameter_count));

    FN Model(const Design& design, const Biology& biology, Size cells, Space space)
        : Design(design), biology(biology), cell_count(cells), space(space) {}

    FN Adjustment adjustment(Size t, Size i) const { return adjustments[t * residual_count + i]; }
    FN Size table_cell(Size t, Size age) const {
        return assessment::lesser(t, table_years - 1) * AGES + age;
    }
    // Residual i's row of the precision, from the first of its block. No step leaves the last year.
    FN Row precision(Size t, Size i) const {
        Size at = residuals[i].cell;
        if (i >= STATES) return observed_precision[t].after(at - STEP_CELLS);
        return (t + 1 < years ? step_precision : zeros).after(at);
    }
};

// Takes the logs of the observations, and counts the part of the likelihood that never changes.
template <class M>
FN void read_data(const M& m, In catches, In catch_weights, bool has_catch_weights, In mortality,
                  In index, In index_weights, bool has_index_weights, Size index_years,
                  Size index_offset) {
    constexpr real HALF_LOG_2_PI = real(0.9189385332046727);
    CarefulSum constant;
    for (Size t = 0; t < m.years; t++) {
        for (Size a = 0; a < M::AGES; a++) m.mortality[t][a] = mortality[m.table_cell(t, a)];
        Real count = splat(0), log_scale = splat(0);
        for (Size o = 0; o < m.observed_count(); o++) {
            const Residual& residual = m.residuals[M::STATES + o];
            Size source = residual.source, index_year = t + index_offset;
            Real value = splat(source == ALWAYS_ZERO && t > 0), weight = not_a_number();
            bool is_due = (t < m.table_years || residual.is_ahead) && index_year < index_years;
            if (source <= UNSEEN_AT_FIRST) {
                value = select(m.scale[t][UNSEEN_AT_FIRST - source] > 0, 0, t == 0);
                weight = splat(1);
            } else if (source >= M::AGES && index_year >= 0 && is_due) {
                Size at = (source - M::AGES) * index_years + index_year;
                value = index[at];
                if (has_index_weights) weight = index_weights[at];
            } else if (source >= 0 && source < M::AGES && t < m.table_years) {
                value = catches[t * M::AGES + source];
                if (has_catch_weights) weight = catch_weights[t * M::AGES + source];
            }
            Mask is_seen = (value > 0) & !(weight <= 0), has_weight = weight > 0;
            Real root = sqrt(select(has_weight, weight, 1));
            Real scale = residual.is_fixed ? 1 / root : root;
            m.logs[t][o] = log(select(is_seen, value, 1));
            m.scale[t][o] = select(is_seen, scale, 0);
            m.is_plain[t][o] = select(is_seen & !has_weight, 1, 0);
            count += select(is_seen, 1, 0);
            if (any(has_weight)) log_scale += select(is_seen & has_weight, log(scale), 0);
        }
        // Laplace's approximation takes away one such term for each state.
        Size steps = t + 1 < m.years ? M::STATES - (m.residuals[0].source == NEVER) : 0;
        constant.add((count + real(steps - M::STATES)) * HALF_LOG_2_PI - log_scale);
    }
    m.constant[0] = constant.sum;
}

}  // namespace gpumse::state_space
