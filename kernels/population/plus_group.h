// What becomes of the oldest fish. The template argument PLUS is one of these kinds.
#pragma once
#include "core/lanes.h"

namespace gpumse::population {

// Mirrors PLUS_GROUPS in Python.
constexpr int NO_PLUS_GROUP = 0, ACCUMULATING = 1, LIFETIME = 2;

// Survivors move up one age. The first age is left empty for the recruits.
template <int AGES, int PLUS>
FN void grow_older(Real (&numbers)[AGES]) {
    Real oldest = numbers[AGES - 1];
    FOR_AGES(a) numbers[AGES - 1 - a] = a < AGES - 1 ? numbers[AGES - 2 - a] : splat(0);
    if (PLUS == ACCUMULATING) numbers[AGES - 1] += oldest;
}

}  // namespace gpumse::population
