// Loops that do nothing but one elementary operation, in chains enough to hide its latency.
#include "population/survival.h"

namespace gpumse {

template <int OPERATION>
FN void repeat_operation(In x, Size rounds, Out total) {
    Real chains[6];
    for (int i = 0; i < 6; i++) chains[i] = *x + real(i);
    for (Size round = 0; round < rounds; round++) {
        UNROLL for (int i = 0; i < 6; i++) {
            if (OPERATION == 0) chains[i] = decay(chains[i]).surviving;
            if (OPERATION == 1) chains[i] = log_of_normal(chains[i], 3);
            if (OPERATION == 2) chains[i] = 2 / chains[i];
            if (OPERATION == 3) chains[i] = population::season_survival(chains[i]).mean_survival;
        }
    }
    *total = chains[0] + chains[1] + chains[2] + chains[3] + chains[4] + chains[5];
}

}  // namespace gpumse
