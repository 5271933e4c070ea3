// How a fused kernel hands its arrays to a kernel's function.
#pragma once
#include "core/lanes.h"

namespace gpumse {

// Rows that lie side by side, as those of local arrays and of constants do. A function that takes
// these is compiled with their spacing, whereas a `Tile<In>` brings its own. On a GPU only local
// arrays have a `step`.
struct Rows {
    const real* data;
    Size step;
    FN operator Tile<In>() const { return {In(data, WIDTH, step != 0), step}; }
};
struct Results {
    real* data;
    Size step;
    FN operator Tile<Out>() const { return {Out(data, WIDTH), step}; }
};
template <int COUNT>
FN Rows rows_of(const Real (&local)[TILE][COUNT], int first) {
    return {(const real*)&local[0][first], COUNT * WIDTH};
}
template <int COUNT>
FN Results results_in(Real (&local)[TILE][COUNT]) {
    return {(real*)local, COUNT * WIDTH};
}

}  // namespace gpumse
