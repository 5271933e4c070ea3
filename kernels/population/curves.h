// Stock-recruit curves.
#pragma once
#include "core/elementary.h"

namespace gpumse::population {

constexpr int CONSTANT = 1, BEVERTON_HOLT = 2, RICKER = 4, HOCKEY_STICK = 8, SHEPHERD = 16;
constexpr int ALL_FORMS = CONSTANT | BEVERTON_HOLT | RICKER | HOCKEY_STICK | SHEPHERD;

// A value, and its derivative by whatever the caller varies.
struct Dual {
    Real value, slope;
};

// FORMS is the sum of the forms that some lane has.
template <int FORMS>
struct Curve {
    Real form, a, b, c;

    template <class Rows>
    FN explicit Curve(Rows rows) : form(rows[0]), a(rows[1]), b(rows[2]), c(rows[3]) {}

    FN Dual recruits(Dual ssb) const {
        Real s = ssb.value;
        Dual r = {a, splat(0)};
        if (FORMS & BEVERTON_HOLT) {
            Real inverse = 1 / max(b + s, TINY);
            keep(BEVERTON_HOLT, r, a * (s * inverse), a * inverse * (b * inverse));
        }
        if (FORMS & RICKER) {
            Real per_spawner = a * exp(-b * s);
            keep(RICKER, r, per_spawner * s, per_spawner * (1 - b * s));
        }
        if (FORMS & HOCKEY_STICK) keep(HOCKEY_STICK, r, a * min(s / b, 1), select(s < b, a / b, 0));
        if (FORMS & SHEPHERD) {
            Real share = 1 / (1 + exp(c * log(s / b)));
            keep(SHEPHERD, r, a * s * share, a * share * (1 - c * (1 - share)));
        }
        return {r.value, r.slope * ssb.slope};
    }

    // The recruits that replace themselves at an SSB per recruit; none if the stock collapses.
    FN Dual equilibrium(Dual per_recruit) const {
        Real p = max(per_recruit.value, TINY), inverse = 1 / p;
        Dual r = {a, splat(0)};
        if (FORMS & BEVERTON_HOLT) keep(BEVERTON_HOLT, r, a - b * inverse, b * inverse * inverse);
        if (FORMS & RICKER) {
            Real growth = log(a * p), scale = inverse / b;
            keep(RICKER, r, growth * scale, (1 - growth) * scale * inverse);
        }
        if (FORMS & HOCKEY_STICK) keep(HOCKEY_STICK, r, select(a * p >= b, a, 0), splat(0));
        if (FORMS & SHEPHERD) {
            Real surplus = a * p - 1, value = b * exp(log(surplus) / c) * inverse;
            keep(SHEPHERD, r, value, value * (a / (c * surplus) - inverse));
        }
        Mask persists = r.value > 0;
        return {select(persists, r.value, 0), select(persists, r.slope * per_recruit.slope, 0)};
    }

private:
    FN void keep(int which, Dual& result, Real value, Real slope) const {
        Mask mine = FORMS == which ? everywhere() : form == real(which);
        result = {select(mine, value, result.value), select(mine, slope, result.slope)};
    }
};

}  // namespace gpumse::population
