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

    // Several counters take each round in turn, since one alone would leave a CPU waiting.
    template <int COUNT>
    FN void scramble(Word (&words)[COUNT][4]) const {
        Factor x[COUNT][4];
        UNROLL_ALL for (int i = 0; i < 4 * COUNT; i++)
            x[i / 4][i % 4] = Factor(words[i / 4][i % 4]);
        UNROLL_ALL for (int round = 0; round < ROUNDS; round++) {
            UNROLL_ALL for (int i = 0; i < COUNT; i++) {
                Factor first = x[i][0], third = x[i][2];
                third.multiply(0xCD9E8D57u, x[i][1], low[round], x[i][0], x[i][1]);
                first.multiply(0xD2511F53u, x[i][3], high[round], x[i][2], x[i][3]);
            }
        }
        UNROLL_ALL for (int i = 0; i < 4 * COUNT; i++) words[i / 4][i % 4] = x[i / 4][i % 4].word();
    }
};

FN void philox(WordsIn counter, Size key_low, Size key_high, WordsOut words) {
    Word block[1][4] = {{counter[0], counter[1], counter[2], counter[3]}};
    Keys(key_low, key_high).scramble(block);
    for (int i = 0; i < 4; i++) words[i] = block[0][i];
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
    else return fnma(square, alternating_series<N + 2>(square), TERM);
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
    constexpr int AT_ONCE = TILE > 1 ? 2 : 1;
    Keys keys(key_low, key_high);
    UNROLL_IF_FIXED(4)
    for (Size index = 0; index < count; index += 4) {
        Real uniform[TILE][4];
        ROLLED for (int first = 0; first < TILE; first += AT_ONCE) {
            Word words[AT_ONCE][4];
            UNROLL_ALL for (int i = 0; i < AT_ONCE; i++) {
                words[i][0] = *replicate[first + i];
                words[i][1] = Word{} + unsigned(year);
                words[i][2] = Word{} + unsigned(index / 4);
                words[i][3] = Word{} + unsigned(stream);
            }
            keys.scramble(words);
            UNROLL_ALL for (int i = 0; i < 4 * AT_ONCE; i++) {
                if (i % 4 < 2 || index + 2 < count)
                    uniform[first + i / 4][i % 4] = unit_interval(words[i / 4][i % 4]);
            }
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
