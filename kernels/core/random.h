// Addressed random numbers: Philox4x32-10 (Salmon et al. 2011), with normals by Box-Muller.
#pragma once
#include "core/elementary.h"

namespace gpumse {

// The key of each round. A CPU spreads them over a vector once, for all the draws that follow.
struct Keys {
    static constexpr int ROUNDS = 10;
    Word low[ROUNDS], high[ROUNDS];

    FN Keys(Size key_low, Size key_high) {
        UNROLL_ALL for (int round = 0; round < ROUNDS; round++) {
            low[round] = Word{} + unsigned(key_low + round * 0x9E3779B9ll);
            high[round] = Word{} + unsigned(key_high + round * 0xBB67AE85ll);
        }
        keep_in_memory(*this);
    }

    FN void scramble(Word (&words)[4]) const {
        Factor a(words[0]), b(words[1]), c(words[2]), d(words[3]);
        UNROLL_ALL for (int round = 0; round < ROUNDS; round++) {
            Factor first = a, third = c;
            third.multiply(0xCD9E8D57u, b, low[round], a, b);
            first.multiply(0xD2511F53u, d, high[round], c, d);
        }
        words[0] = a.word();
        words[1] = b.word();
        words[2] = c.word();
        words[3] = d.word();
    }
};

FN void philox(WordsIn counter, Size key_low, Size key_high, WordsOut words) {
    Word block[4] = {counter[0], counter[1], counter[2], counter[3]};
    Keys(key_low, key_high).scramble(block);
    for (int i = 0; i < 4; i++) words[i] = block[i];
}

// In float32 this can round to 1.
FN Real unit_interval(Word word) { return (to_real(word) + real(0.5)) * real(0x1p-32); }

// 1/N! - x^2/(N + 2)! + ...: the series of cos x from N = 0, and of sin(x)/x from N = 1.
template <int N>
constexpr double INVERSE_FACTORIAL = INVERSE_FACTORIAL<N - 1> / N;
template <>
constexpr double INVERSE_FACTORIAL<0> = 1;

template <int N>
FN Real alternating_series(Real square) {
    constexpr real TERM = INVERSE_FACTORIAL<N>;
    if constexpr (N >= (DOUBLE ? 20 : 12)) return splat(TERM);
    else return fma(-square, alternating_series<N + 2>(square), TERM);
}

// The second step of Box and Muller's transform, from -2 log(first).
FN void turn(Real& first, Real& second) {
    Real radius = sqrt(first);
    // Taking out whole half turns leaves an angle within a quarter turn of zero.
    Real half_turns = fma(second, 2, ROUNDER) - ROUNDER;
    Real angle = fma(second, 2, -half_turns) * real(3.141592653589793), square = angle * angle;
    radius = select(half_turns == 1, -radius, radius);
    first = radius * alternating_series<0>(square);
    second = radius * angle * alternating_series<1>(square);
}

// Uniform or standard normal numbers, the same wherever and whenever their address is asked for.
// `replicate` is one row, since holding it through the loop costs a GPU registers.
FN void draw(Tile<WordsIn> replicate, Size key_low, Size key_high, Size stream, Size year,
             Size count, Size normal, Tile<Out> values) {
    Keys keys(key_low, key_high);
    UNROLL_IF_FIXED(4)
    for (Size index = 0; index < count; index += 4) {
        Real uniform[TILE][4];
        FOR_TILE(v) {
            Word words[4] = {*replicate[v], Word{} + unsigned(year), Word{} + unsigned(index / 4),
                             Word{} + unsigned(stream)};
            keys.scramble(words);
            uniform[v][0] = unit_interval(words[0]);
            uniform[v][1] = unit_interval(words[1]);
            if (index + 2 >= count) continue;
            uniform[v][2] = unit_interval(words[2]);
            uniform[v][3] = unit_interval(words[3]);
        }
        UNROLL_IF_FIXED(2)
        for (int i = 0; i < 4; i += 2) {
            if (index + i >= count) break;
            if (normal) FOR_TILE(v) uniform[v][i] = -2 * log_of_normal(uniform[v][i]);
            FOR_TILE(v) {
                Real first = uniform[v][i], second = uniform[v][i + 1];
                if (normal) turn(first, second);
                values[v][index + i] = first;
                if (index + i + 1 < count) values[v][index + i + 1] = second;
            }
        }
    }
}

}  // namespace gpumse
