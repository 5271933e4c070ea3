// The SSB of a stock that is fished before it spawns.
#pragma once
#include "core/elementary.h"

namespace gpumse::population {

template <int AGES>
FN void fished_ssb(In numbers, In spawner_weight, In spawning_selectivity, Real effort, Real& ssb) {
    Real sum = splat(0);
    FOR_AGES(a) {
        Real spawners = numbers[a] * decay(spawning_selectivity[a] * effort).surviving;
        sum = fma(spawners, spawner_weight[a], sum);
    }
    ssb = sum;
}

}  // namespace gpumse::population
