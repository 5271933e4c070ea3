// Several stocks projected through the years of a plan.
//
// A cell is one age of one stock. Every size is known only at run time, so one compiled kernel
// serves any mix of age ranges, plus groups and curves.
#pragma once
#include "population/curves.h"
#include "population/plus_group.h"
#include "population/survival.h"

// Unrolling these short loops quadruples NVRTC's compile time, and costs registers.
#define FOR_BELOW(i, count) _Pragma("unroll 1") for (Size i = 0; i < (count); i++)
#define FOR_CELLS(c, own) _Pragma("unroll 1") for (Size c = own.first; c <= own.last; c++)

namespace gpumse::planning {

using namespace population;

constexpr int PRODUCTION = LIFETIME + 1;  // after the kinds of plus group

constexpr real LEAST_ABUNDANCE = 1e-6;  // as in gpumse/population/fleets.py

// The columns of each table, as in gpumse/planning/projection/twins.py.
struct StockShape {
    int first, last, kind, lag, classes, fished_first, unborn;
};
enum { SEASON_M, OFF_SEASON, SPAWNER, F_BEFORE, M_BEFORE, WEIGHT, LATE_WEIGHT, LATE_SPAWNER };
constexpr int BIOLOGY_COLUMNS = LATE_SPAWNER + 1;
enum { SELECTIVITY, YIELD, VALUE, PATTERN_COLUMNS };
enum { GROWTH_RATE = 1, CAPACITY, OPENS = 4, LASTS, CLASSES };
enum { POWER, REFERENCE, ABUNDANCE_COLUMNS };
enum { PREDATOR, PREY, PREY_RECRUITS, ROLES };

FN In from_row(In rows, Size row) {
    rows.data = row_in_memory(rows.data, row, rows.stride);
    return rows;
}

// What a year does to one fish of 1 January.
struct YearRates {
    Survival season;
    Real opening;     // spared by predators until the season opens
    Real off_season;  // survival outside the season
    Real yield, value;
};

struct Projection {
    In directed_f, bycatch, fixed_f, start, biology_rows, selection, stock_parameters, deviation;
    In known, predation, abundance;
    const int* layout;
    real rounding;
    Size stocks, patterns, fisheries, years, cells, periods, parameter_count, predator_links;
    Size share_periods, follows_abundance;
    Scratch numbers, spawned, pressures, rates;

    FN StockShape stock(Size k) const {
        const int* row = layout + 7 * k;
        return {row[0], row[1], row[2], row[3], row[4], row[5], row[6]};
    }
    FN Size place(Size y, Size c) const { return (periods > 1 ? y : 0) * cells + c; }
    FN Real biology(Size y, Size c, int column) const {
        return biology_rows[place(y, c) * BIOLOGY_COLUMNS + column];
    }
    FN Real of_pattern(Size y, Size c, Size j, int column) const {
        return selection[(place(y, c) * patterns + j) * PATTERN_COLUMNS + column];
    }
    FN Real share(Size y, Size pattern, Size i) const {
        return bycatch[((share_periods > 1 ? y : 0) * stocks * patterns + pattern) * fisheries + i];
    }
    FN Real response(Size pattern, int column) const {
        return abundance[pattern * ABUNDANCE_COLUMNS + column];
    }
    FN Real parameter(Size k, Size column) const {
        return stock_parameters[k * parameter_count + column];
    }
    FN Real role(Size p, Size c, int column) const {
        return predation[(p * cells + c) * ROLES + column];
    }
    FN Real& alive(Size y, Size c) const { return numbers[y * cells + c]; }
    FN Real& ssb(Size k, Size y) const { return spawned[k * years + y]; }
    FN Real& pressure(Size y, Size p) const { return pressures[y * predator_links + p]; }
    // The rates of the stock and year that `set_rates` last saw.
    FN Real& fishing(Size c) const { return rates[c]; }
    FN Real& eaten(Size c) const { return rates[cells + c]; }
    FN Real& total_f(Size j) const { return rates[2 * cells + j]; }

    // What one fish adds to the biomass that bycatch follows.
    FN Real counted(StockShape own, Size y, Size c) const {
        return c < own.first + own.unborn ? splat(0) : biology(y, c, WEIGHT);
    }
    FN Real standing(StockShape own, Size y) const {
        Real sum = splat(0);
        FOR_CELLS(c, own) sum = fma(alive(y, c), counted(own, y, c), sum);
        return sum;
    }
    // The factor that a stock's biomass puts on the F of one of its patterns.
    FN Real abundance_factor(Size pattern, Real biomass) const {
        Real relative = max(biomass / response(pattern, REFERENCE), LEAST_ABUNDANCE);
        return exp(response(pattern, POWER) * log(relative));
    }

    FN void set_rates(Size k, Size y) const {
        StockShape own = stock(k);
        Real biomass = follows_abundance ? standing(own, y) : splat(0);
        FOR_BELOW(j, patterns) {
            Size pattern = k * patterns + j;
            Real f = fixed_f[pattern * years + y];
            FOR_BELOW(i, fisheries) f = fma(share(y, pattern, i), directed_f[i * years + y], f);
            total_f(j) = follows_abundance ? f * abundance_factor(pattern, biomass) : f;
        }
        FOR_CELLS(c, own) {
            fishing(c) = at_total_f(y, c, SELECTIVITY);
            Real m = splat(0);
            FOR_BELOW(p, predator_links) m = fma(role(p, c, PREY), pressure(y, p), m);
            eaten(c) = m;
        }
    }

    FN Real at_total_f(Size y, Size c, int column) const {
        Real sum = splat(0);
        FOR_BELOW(j, patterns) sum = fma(of_pattern(y, c, j, column), total_f(j), sum);
        return sum;
    }

    // SSB per fish of 1 January.
    FN Real spawner(StockShape own, Size y, Size c) const {
        Real weight = biology(y, c, SPAWNER);
        if (!own.fished_first && !predator_links) return weight;
        Real z = fma(biology(y, c, F_BEFORE), fishing(c), biology(y, c, M_BEFORE) * eaten(c));
        return weight * decay(z).surviving;
    }

    FN YearRates year_rates(StockShape own, Size k, Size y, Size c) const {
        Real z = fishing(c) + max(biology(y, c, SEASON_M), MIN_MORTALITY);
        Real opening = splat(1), off_season = biology(y, c, OFF_SEASON);
        if (predator_links) {
            z = fma(eaten(c), parameter(k, LASTS), z);
            opening = decay(eaten(c) * parameter(k, OPENS)).surviving;
            off_season *= decay(eaten(c) * (1 - parameter(k, LASTS))).surviving;
        }
        Survival season = survival_under(z, own.kind == LIFETIME && c == own.last);
        return {season, opening, off_season, at_total_f(y, c, YIELD), at_total_f(y, c, VALUE)};
    }

    // Next year's biomass of a production stock as a multiple of this year's, if positive.
    FN Real growth(Size k, Size y, Size c) const {
        Real room = 1 - alive(y, c) / parameter(k, CAPACITY);
        return 1 + parameter(k, GROWTH_RATE) * room - fishing(c);
    }

    // A parabola in place of a hockey stick, within a share `rounding` of its breakpoint.
    FN Dual round_the_corner(const Curve<ALL_FORMS>& curve, Real parents, Dual born) const {
        Real left = 1 + rounding - parents / curve.b, slope = left * (1 / (2 * rounding));
        Mask within = (curve.form == real(HOCKEY_STICK)) & (slope > 0) & (slope < 1);
        return {select(within, curve.a * fma(real(-0.5) * left, slope, 1), born.value),
                select(within, curve.a / curve.b * slope, born.slope)};
    }

    // The recruits that the spawners give, and their slope by the SSB.
    FN Dual offspring(Size k, Size y) const {
        StockShape own = stock(k);
        Real parents = y >= own.lag ? ssb(k, y - own.lag) : known[(k * years + y) * 2 + 1];
        Curve<ALL_FORMS> curve(from_row(stock_parameters, k * parameter_count));
        Dual born = curve.recruits({parents, splat(1)});
        if (rounding > 0) born = round_the_corner(curve, parents, born);
        FOR_BELOW(n, own.classes) {
            Mask within = parents >= parameter(k, CLASSES + 2 * n);
            born = {select(within, parameter(k, CLASSES + 2 * n + 1), born.value), splat(0)};
        }
        Real share = deviation[k * years + y];
        FOR_BELOW(p, y > 0 ? predator_links : 0)
            share *= decay(role(p, own.first, PREY_RECRUITS) * pressure(y - 1, p)).surviving;
        return {born.value * share, born.slope * share};
    }

    // Tells `record` of each stock's recruits, and of each year's fishing.
    template <class Record>
    FN void run(const Record& record) const {
        FOR_BELOW(c, cells) alive(0, c) = start[c];
        FOR_BELOW(y, years) {
            FOR_BELOW(k, stocks)
                if (stock(k).lag) recruit(k, y, record);
            FOR_BELOW(p, predator_links) {
                Real sum = splat(0);
                FOR_BELOW(c, cells) sum = fma(role(p, c, PREDATOR), alive(y, c), sum);
                pressure(y, p) = sum;
            }
            FOR_BELOW(k, stocks) {
                set_rates(k, y);
                spawn(k, y);
                if (!stock(k).lag) recruit(k, y, record);
                record.year(*this, k, y, stock(k).kind == PRODUCTION ? produce(k, y) : fish(k, y));
            }
        }
    }

    struct Totals {
        Real caught, revenue, biomass, late_biomass, late_spawners;
    };

    template <class Record>
    FN void recruit(Size k, Size y, const Record& record) const {
        Real& youngest = alive(y, stock(k).first);
        youngest += offspring(k, y).value + known[(k * years + y) * 2];
        record.recruited(k * years + y, youngest);
    }

    FN void spawn(Size k, Size y) const {
        StockShape own = stock(k);
        Real sum = splat(0);
        FOR_CELLS(c, own) sum = fma(alive(y, c), spawner(own, y, c), sum);
        ssb(k, y) = sum;
    }

    FN Totals fish(Size k, Size y) const {
        StockShape own = stock(k);
        Totals sum = {splat(0), splat(0), splat(0), splat(0), splat(0)};
        Real younger = splat(0);
        FOR_CELLS(c, own) {
            YearRates through = year_rates(own, k, y, c);
            Real n = alive(y, c), opening = n * through.opening;
            Real exposed = opening * through.season.mean_survival;
            Real late = opening * through.season.surviving;
            sum.caught = fma(exposed, through.yield, sum.caught);
            sum.revenue = fma(exposed, through.value, sum.revenue);
            sum.biomass = fma(n, biology(y, c, WEIGHT), sum.biomass);
            sum.late_biomass = fma(late, biology(y, c, LATE_WEIGHT), sum.late_biomass);
            sum.late_spawners = fma(late, biology(y, c, LATE_SPAWNER), sum.late_spawners);
            alive(y + 1, c) = younger;
            younger = n * through.season.surviving * through.off_season;
            younger = select(younger < TINY, 0, younger);  // subnormal numbers are slow
        }
        if (own.kind == ACCUMULATING) alive(y + 1, own.last) += younger;
        return sum;
    }

    FN Totals produce(Size k, Size y) const {
        Size c = stock(k).first;
        Real now = alive(y, c), left = growth(k, y, c), next = now * max(left, 0);
        alive(y + 1, c) = next;
        // No more is caught than the stock and its year's growth.
        Real met = select(left > 0, 1, max(left + fishing(c), 0) / max(fishing(c), TINY));
        Real exposed = now * met;
        Real caught = exposed * at_total_f(y, c, YIELD);
        return {caught, exposed * at_total_f(y, c, VALUE), now, next, next};
    }
};

struct Paths {
    Out catch_weight, revenue, ssb, biomass, late_biomass, late_spawners, recruits, total_f;

    FN void recruited(Size row, Real count) const { recruits[row] = count; }
    FN void year(const Projection& model, Size k, Size y, Projection::Totals sum) const {
        Size row = k * model.years + y;
        catch_weight[row] = sum.caught;
        revenue[row] = sum.revenue;
        ssb[row] = model.ssb(k, y);
        biomass[row] = sum.biomass;
        late_biomass[row] = sum.late_biomass;
        late_spawners[row] = sum.late_spawners;
        FOR_BELOW(j, model.patterns)
            total_f[(k * model.patterns + j) * model.years + y] = model.total_f(j);
    }
};

FN void plan_sweep(In directed_f, In bycatch, In fixed_f, In start, In biology_rows, In selection,
                   In stock_parameters, In deviation, In known, In predation, In abundance,
                   const int* layout, real rounding, Size stocks, Size patterns, Size fisheries,
                   Size years, Size cells, Size periods, Size parameter_count,
                   Size predator_links, Size share_periods, Size follows_abundance,
                   Scratch numbers, Scratch spawned, Scratch pressures, Scratch rates,
                   Out catch_weight, Out revenue, Out ssb, Out biomass, Out late_biomass,
                   Out late_spawners, Out total_f, Out final_numbers, Out recruits) {
    Projection model = {
        directed_f, bycatch, fixed_f, start, biology_rows, selection, stock_parameters, deviation,
        known, predation, abundance, layout, rounding, stocks, patterns, fisheries, years, cells,
        periods, parameter_count, predator_links, share_periods, follows_abundance, numbers,
        spawned, pressures, rates};
    model.run(
        Paths{catch_weight, revenue, ssb, biomass, late_biomass, late_spawners, recruits, total_f});
    FOR_BELOW(c, cells) final_numbers[c] = model.alive(years - 1, c);
}

}  // namespace gpumse::planning
