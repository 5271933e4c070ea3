// Counts values into logarithmic bins. A bin is a value's exponent and leading mantissa bits, so
// every backend and block puts a value in the same one.
#pragma once
#include "core/lanes.h"

namespace gpumse {

// `scale`, a power of two, maps the binned range onto [1, 2^octaves). The first bin takes what is
// below, and the last what is above. With `rows` = 1 all years are pooled.
FN void histogram(In values, In scale, WordsIn cell, Size years, Size rows, Size cells, Size bins,
                  Size octaves, Size leading_bits, Counters counts) {
    int dropped = MANTISSA - int(leading_bits);
    Bits below = to_bits(splat(1)) - (bits(1) << dropped);
    Real least = from_bits(below), most = splat(real(1u << octaves)), factor = *scale;
    Word first = *cell * unsigned(bins);
    for (Size year = 0; year < years; year++) {
        Word bin = Word((to_bits(clip(values[year] * factor, least, most)) - below) >> dropped);
        counts.add(first + bin + unsigned(rows > 1 ? year * cells * bins : 0));
    }
}

}  // namespace gpumse
