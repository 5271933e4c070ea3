// The working precision, from the macro PRECISION.
#pragma once

namespace gpumse {

using Size = long long;
#if PRECISION == 64
using real = double;
using bits = unsigned long long;
constexpr int MANTISSA = 52;
#else
using real = float;
using bits = unsigned;
constexpr int MANTISSA = 23;
#endif
constexpr bool DOUBLE = PRECISION == 64;
constexpr real EPSILON = DOUBLE ? 2.220446049250313e-16 : 1.1920928955078125e-7;
constexpr real TINY = DOUBLE ? 1e-290 : 1e-30;  // the floor of a divisor

}  // namespace gpumse
