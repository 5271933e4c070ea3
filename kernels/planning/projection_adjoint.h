// The adjoint of a projection: from the slopes of a loss by its paths, the slopes by directed F.
//
// It projects again into scratch, which is cheaper than reading stored numbers back from memory.
#pragma once
#include "planning/projection.h"

namespace gpumse::planning {

struct Unrecorded {
    FN void recruited(Size, Real) const {}
    FN void year(const Projection&, Size, Size, Projection::Totals) const {}
};

// Each step undoes the step of `Projection` with the same name.
struct Adjoint {
    const Projection& model;
    In by_catch, by_revenue, by_biomass, by_late_biomass, by_late_spawners, by_total_f, by_final;
    Scratch by_numbers, by_spawned, by_pressures, by_rates;

    // Two years are held: this one and the next.
    FN Real& by_alive(Size y, Size c) const { return by_numbers[(y & 1) * model.cells + c]; }
    FN Real& by_ssb(Size k, Size y) const { return by_spawned[k * model.years + y]; }
    FN Real& by_pressure(Size y, Size p) const {
        return by_pressures[y * model.predator_links + p];
    }
    FN Real& by_fishing(Size c) const { return by_rates[c]; }
    FN Real& by_eaten(Size c) const { return by_rates[model.cells + c]; }
    FN Real& exposed(Size c) const { return by_rates[2 * model.cells + c]; }
    FN Real& by_directed(Size i) const { return by_rates[3 * model.cells + i]; }

    FN void year(Size y) const {
        FOR_BELOW(i, model.fisheries) by_directed(i) = splat(0);
        FOR_BELOW(c, model.cells)
            by_alive(y, c) = y == model.years - 1 ? by_final[c] : splat(0);
        FOR_BELOW(k, model.stocks) {
            model.set_rates(k, y);
            model.stock(k).kind == PRODUCTION ? produce(k, y) : fish(k, y);
            if (!model.stock(k).lag) recruit(k, y);
            spawn(k, y);
            set_rates(k, y);
        }
        FOR_BELOW(p, model.predator_links)
            FOR_BELOW(c, model.cells)
                by_alive(y, c) = fma(model.role(p, c, PREDATOR), by_pressure(y, p), by_alive(y, c));
        FOR_BELOW(k, model.stocks)
            if (model.stock(k).lag) recruit(k, y);
    }

    FN void fish(Size k, Size y) const {
        StockShape own = model.stock(k);
        Size row = k * model.years + y;
        FOR_CELLS(c, own) {
            YearRates through = model.year_rates(own, k, y, c);
            Survival season = through.season;
            Real older = c < own.last               ? by_alive(y + 1, c + 1)
                         : own.kind == ACCUMULATING ? by_alive(y + 1, c)
                                                    : splat(0);
            // The worth of one fish through the catch, the season's end and the next year.
            Real taken = fma(by_catch[row], through.yield, by_revenue[row] * through.value);
            Real late = fma(by_late_biomass[row], model.biology(y, c, LATE_WEIGHT),
                            by_late_spawners[row] * model.biology(y, c, LATE_SPAWNER));
            taken *= through.opening;
            late *= through.opening * season.surviving;
            older *= through.off_season * season.surviving;
            Real n = model.alive(y, c), in_season = fma(taken, season.mean_survival, late);
            by_alive(y, c) += fma(by_biomass[row], model.biology(y, c, WEIGHT), in_season + older);
            Real shrinking = -season.falling;
            by_fishing(c) = n * fma(taken, shrinking, -(late + older));
            exposed(c) = n * through.opening * season.mean_survival;
            if (!model.predator_links) continue;
            Real lasts = model.parameter(k, LASTS);
            Real outside = fma(model.parameter(k, OPENS), in_season, (1 - lasts) * older);
            by_eaten(c) = fma(lasts, by_fishing(c), -n * outside);
        }
    }

    FN void produce(Size k, Size y) const {
        Size c = model.stock(k).first, row = k * model.years + y;
        Real now = model.alive(y, c), growth = model.growth(k, y, c);
        Real later = by_alive(y + 1, c) + by_late_biomass[row] + by_late_spawners[row];
        later = select(growth > 0, later, 0);
        Real crowding = model.parameter(k, GROWTH_RATE) * now / model.parameter(k, CAPACITY);
        Real taken = fma(by_catch[row], model.at_total_f(y, c, YIELD),
                         by_revenue[row] * model.at_total_f(y, c, VALUE));
        // A stock that is fished out yields all that it has, whatever the F.
        Real all = growth + model.fishing(c), each = taken / max(model.fishing(c), TINY);
        taken = select(growth > 0, taken, select(all > 0, each * (all - crowding), 0));
        by_alive(y, c) += fma(later, growth - crowding, taken + by_biomass[row]);
        by_fishing(c) = -later * now;
        by_eaten(c) = splat(0);
        exposed(c) = select(growth > 0, now, 0);
    }

    FN void recruit(Size k, Size y) const {
        StockShape own = model.stock(k);
        Dual born = model.offspring(k, y);
        Real worth = by_alive(y, own.first);
        if (y >= own.lag) by_ssb(k, y - own.lag) += worth * born.slope;
        FOR_BELOW(p, y > 0 ? model.predator_links : 0)
            by_pressure(y - 1, p) -= worth * born.value * model.role(p, own.first, PREY_RECRUITS);
    }

    FN void spawn(Size k, Size y) const {
        StockShape own = model.stock(k);
        FOR_CELLS(c, own) {
            Real each = by_ssb(k, y) * model.spawner(own, y, c), all = each * model.alive(y, c);
            by_alive(y, c) += each;
            if (own.fished_first) by_fishing(c) -= all * model.biology(y, c, F_BEFORE);
            if (model.predator_links) by_eaten(c) -= all * model.biology(y, c, M_BEFORE);
        }
    }

    FN void set_rates(Size k, Size y) const {
        StockShape own = model.stock(k);
        Size row = k * model.years + y;
        Real biomass = model.follows_abundance ? model.standing(own, y) : splat(0);
        Real by_log_biomass = splat(0);
        FOR_BELOW(j, model.patterns) {
            Size pattern = k * model.patterns + j;
            Real slope = by_total_f[pattern * model.years + y];
            FOR_CELLS(c, own) {
                Real taken = fma(by_catch[row], model.of_pattern(y, c, j, YIELD),
                                 by_revenue[row] * model.of_pattern(y, c, j, VALUE));
                taken *= exposed(c);
                slope += fma(by_fishing(c), model.of_pattern(y, c, j, SELECTIVITY), taken);
            }
            if (model.follows_abundance) {
                Mask follows = biomass > LEAST_ABUNDANCE * model.response(pattern, REFERENCE);
                Real power = select(follows, model.response(pattern, POWER), 0);
                by_log_biomass = fma(slope * model.total_f(j), power, by_log_biomass);
                slope *= model.abundance_factor(pattern, biomass);
            }
            FOR_BELOW(i, model.fisheries) by_directed(i) += model.share(y, pattern, i) * slope;
        }
        if (model.follows_abundance) {
            Real by_standing = by_log_biomass / max(biomass, TINY);
            FOR_CELLS(c, own)
                by_alive(y, c) = fma(by_standing, model.counted(own, y, c), by_alive(y, c));
        }
        FOR_BELOW(p, model.predator_links)
            FOR_CELLS(c, own)
                by_pressure(y, p) = fma(by_eaten(c), model.role(p, c, PREY), by_pressure(y, p));
    }
};

FN void plan_adjoint(In directed_f, In bycatch, In fixed_f, In start, In biology_rows, In selection,
                     In stock_parameters, In deviation, In known, In predation, In abundance,
                     const int* layout, real rounding, Size stocks, Size patterns, Size fisheries,
                     Size years, Size cells, Size periods, Size parameter_count,
                     Size predator_links, Size share_periods, Size follows_abundance,
                     Scratch numbers, Scratch spawned, Scratch pressures, Scratch rates,
                     In by_catch, In by_revenue, In by_ssb, In by_biomass, In by_late_biomass,
                     In by_late_spawners, In by_total_f, In by_final_numbers, Scratch by_numbers,
                     Scratch by_spawned, Scratch by_pressures, Scratch by_rates,
                     Out by_directed_f) {
    Projection model = {
        directed_f, bycatch, fixed_f, start, biology_rows, selection, stock_parameters, deviation,
        known, predation, abundance, layout, rounding, stocks, patterns, fisheries, years, cells,
        periods, parameter_count, predator_links, share_periods, follows_abundance, numbers,
        spawned, pressures, rates};
    model.run(Unrecorded{});
    Adjoint back = {model, by_catch, by_revenue, by_biomass, by_late_biomass, by_late_spawners,
                    by_total_f, by_final_numbers, by_numbers, by_spawned, by_pressures, by_rates};
    FOR_BELOW(row, stocks * years) by_spawned[row] = by_ssb[row];
    FOR_BELOW(row, predator_links * years) by_pressures[row] = splat(0);
    FOR_BELOW(c, cells) back.by_alive(years, c) = splat(0);
    for (Size y = years - 1; y >= 0; y--) {
        back.year(y);
        FOR_BELOW(i, fisheries) by_directed_f[i * years + y] = back.by_directed(i);
    }
}

}  // namespace gpumse::planning
