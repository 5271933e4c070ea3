// The efforts of fleets that each catch several stocks, and what they take of their quotas.
//
// Every size is known only at run time, so one compiled function serves any fishery.
#pragma once
#include "population/survival.h"

namespace gpumse::population {

// These mirror the tables of gpumse/population/mixed/layout.py, which describes them.
struct StockRow {
    int first_cell, ages, first_row, first_gear, gears, lives_out;
};
struct FleetRow {
    int first_holding, holdings, behaviour, over_quota;
};
struct HoldingRow {
    int stock, first_link, links, steers, restricts;
};
constexpr int LEAST_NEED = 0, GREATEST_NEED = 1, MEAN_NEED = 2;
constexpr int BY_EFFORT = 0, BY_CATCH = 1, BY_LANDINGS = 2;
constexpr int AS_THE_TAC = 0, LANDED = 1, DISCARDED = 2;

constexpr real VAST = 1e18;  // stands for any greater TAC or need, so that products stay finite
constexpr real SETTLED = DOUBLE ? 1e-9 : 1e-5;

struct MixedFishery {
    const StockRow* stocks;
    const FleetRow* fleets;
    const HoldingRow* holdings;
    const int *link_gears, *counts;
    int stock_count, fleet_count, gear_count;
    In numbers, season_mortality, selectivity, catchability, allowed, quota_share, given_effort;
    Scratch effort, gear_effort, dividend, settled;

    // Sets the multiplier on each gear's selectivity, from the fleets' efforts.
    FN void apply_efforts() const {
        for (int g = 0; g < gear_count; g++) gear_effort[g] = splat(0);
        for (int f = 0; f < fleet_count; f++) {
            const HoldingRow* first = holdings + fleets[f].first_holding;
            const HoldingRow* last = first + fleets[f].holdings - 1;
            for (int l = first->first_link; l < last->first_link + last->links; l++)
                gear_effort[link_gears[l]] += effort[f] * catchability[l];
        }
    }

    // Sets what a multiplier of 1 on each gear of a stock yields, under the F of all its gears.
    FN void set_rates(int s, In yield, Scratch rate) const {
        StockRow stock = stocks[s];
        for (int g = 0; g < stock.gears; g++) rate[stock.first_gear + g] = splat(0);
        for (int a = 0; a < stock.ages; a++) {
            Real z = max(season_mortality[stock.first_cell + a], MIN_MORTALITY);
            for (int g = 0; g < stock.gears; g++)
                z = fma(selectivity[stock.first_row + g * stock.ages + a],
                        gear_effort[stock.first_gear + g], z);
            Real survival = survival_under(z, stock.lives_out && a == stock.ages - 1).mean_survival;
            Real exposed = numbers[stock.first_cell + a] * survival;
            for (int g = 0; g < stock.gears; g++)
                rate[stock.first_gear + g] += exposed * yield[stock.first_row + g * stock.ages + a];
        }
    }

    template <class Rates>
    FN Real per_effort(int h, Rates rate) const {
        Real sum = splat(0);
        for (int l = holdings[h].first_link; l < holdings[h].first_link + holdings[h].links; l++)
            sum = fma(catchability[l], rate[link_gears[l]], sum);
        return sum;
    }

    // Whether a fleet catches a stock at all. A grid may set a catchability to 0 in some lanes.
    FN Mask is_caught(int h) const {
        Mask caught = nowhere();
        for (int l = holdings[h].first_link; l < holdings[h].first_link + holdings[h].links; l++)
            caught = caught | (catchability[l] > 0);
        return caught;
    }

    FN bool has_tac(int h) const { return counts[holdings[h].stock] != BY_EFFORT; }
    FN Real limit(int h) const { return clip(allowed[holdings[h].stock], 0, VAST); }
    FN Real quota(int h) const { return has_tac(h) ? quota_share[h] * limit(h) : splat(0); }
    FN Real need(int h, Scratch rate) const {
        return has_tac(h) ? min(quota(h) / max(per_effort(h, rate), TINY), VAST) : limit(h);
    }

    // Works out all that stays the same from round to round, given the `rate`s without fishing.
    //
    // A holding's `dividend` over its catch per effort is its need, or in a mean its part. The
    // fleet's `settled` need is that of the stocks whose advice is an effort, or of none at all.
    FN void prepare(int f, In price, Scratch rate) const {
        FleetRow fleet = fleets[f];
        int first = fleet.first_holding, stop = first + fleet.holdings;
        Real neutral = splat(fleet.behaviour == LEAST_NEED ? VAST : 0);
        Real weights = splat(0), known = neutral;
        Mask is_steered = nowhere();
        for (int h = first; h < stop; h++) {
            if (!holdings[h].steers) continue;
            Real amount = has_tac(h) ? quota(h) : limit(h) * per_effort(h, rate);
            dividend[h] = select(is_caught(h), price[h] * amount, 0);
            weights += dividend[h];
            is_steered = is_steered | is_caught(h);
        }
        for (int h = first; h < stop; h++) {
            if (!holdings[h].steers) continue;
            Real part = fleet.behaviour == MEAN_NEED ? dividend[h] / max(weights, TINY) : splat(1);
            dividend[h] = select(is_caught(h), part * (has_tac(h) ? quota(h) : limit(h)), neutral);
            if (!has_tac(h)) known = combined(fleet.behaviour, known, dividend[h]);
        }
        settled[f] = select(is_steered, known, given_effort[f]);
    }

    static FN Real combined(int behaviour, Real so_far, Real need) {
        if (behaviour == MEAN_NEED) return so_far + need;
        return behaviour == LEAST_NEED ? min(need, so_far) : max(need, so_far);
    }

    // A fleet's effort by its behaviour, before its capacity.
    FN Real wanted(int f, Scratch rate) const {
        FleetRow fleet = fleets[f];
        Real chosen = settled[f];
        for (int h = fleet.first_holding; h < fleet.first_holding + fleet.holdings; h++)
            if (holdings[h].steers && has_tac(h))
                chosen = combined(fleet.behaviour, chosen,
                                  dividend[h] / max(per_effort(h, rate), TINY));
        return min(chosen, VAST);
    }
};

// More fishing lowers every catch rate, so from 0 the efforts only rise. They are iterated until
// none rises by a bit. Further rounds then change nothing, so no lane depends on its neighbours,
// and no stock on one with which it shares no fleet.
FN void fleet_efforts(In numbers, In season_mortality, In selectivity, In catch_yield,
                      In landings_yield, In value_yield, In unit_fbar, In max_effort, In allowed,
                      In catchability, In quota_share, In price, In given_effort, In capacity,
                      const int* stock_table, const int* fleet_table, const int* holding_table,
                      const int* link_gears, const int* gear_bases, const int* counts,
                      Size stocks, Size fleets, Size gears, Size max_rounds, Out gear_efforts,
                      Out over_quota, Out stock_status, Out efforts, Out fleet_status,
                      Out revenue, Out caught, Out landed, Out fbar, Out quotas, Out counted,
                      Out needs, Out choked,
                      Scratch effort, Scratch cap, Scratch settled, Scratch dividend,
                      Scratch gear_effort, Scratch rate, Scratch catch_rate,
                      Scratch landings_rate, Scratch value_rate, Scratch discarded,
                      Scratch worst) {
    MixedFishery fishery = {(const StockRow*)stock_table, (const FleetRow*)fleet_table,
                            (const HoldingRow*)holding_table, link_gears, counts, int(stocks),
                            int(fleets), int(gears), numbers, season_mortality, selectivity,
                            catchability, allowed, quota_share, given_effort, effort, gear_effort,
                            dividend, settled};
    const HoldingRow* holdings = fishery.holdings;

    for (int f = 0; f < fleets; f++) effort[f] = splat(1);
    fishery.apply_efforts();
    // A gear with a fleet's factor at age counts, by its Fbar, as the one that it is made from.
    for (int g = 0; g < gears; g++) {
        int base = gear_bases[g];
        if (base == g) continue;
        Real plain = unit_fbar[base];
        gear_effort[base] += gear_effort[g] * select(plain > 0, unit_fbar[g] / max(plain, TINY), 1);
    }
    for (int f = 0; f < fleets; f++) {
        FleetRow fleet = fishery.fleets[f];
        Real usual = splat(VAST);
        for (int h = fleet.first_holding; h < fleet.first_holding + fleet.holdings; h++)
            for (int i = 0; i < holdings[h].links; i++) {
                int l = holdings[h].first_link + i;
                Real together = gear_effort[gear_bases[link_gears[l]]];
                Real most = max_effort[holdings[h].stock] / max(together, TINY);
                usual = min(select(catchability[l] > 0, most, VAST), usual);
            }
        cap[f] = select(capacity[f] < 0, usual, capacity[f]);
        effort[f] = splat(0);
    }

    bool is_rising = true;
    for (int round = 0; is_rising; round++) {
        fishery.apply_efforts();
        for (int s = 0; s < stocks; s++)
            fishery.set_rates(s, counts[s] == BY_LANDINGS ? landings_yield : catch_yield, rate);
        if (round == max_rounds) break;
        Mask rose = nowhere();
        for (int f = 0; f < fleets; f++) {
            if (!round) fishery.prepare(f, price, rate);
            Real next = min(fishery.wanted(f, rate), cap[f]);
            rose = rose | (next > effort[f]);
            effort[f] = max(next, effort[f]);
        }
        is_rising = any(rose);
    }

    for (int s = 0; s < stocks; s++) {
        fishery.set_rates(s, catch_yield, catch_rate);
        fishery.set_rates(s, landings_yield, landings_rate);
        fishery.set_rates(s, value_yield, value_rate);
        discarded[s] = worst[s] = splat(0);
    }
    for (int f = 0; f < fleets; f++) {
        FleetRow fleet = fishery.fleets[f];
        int first = fleet.first_holding, stop = first + fleet.holdings;
        Real applied = effort[f], wanted = fishery.wanted(f, rate), earned = splat(0);
        Real choking = applied;
        Mask failed = min(wanted, cap[f]) > applied * (1 + SETTLED);
        for (int h = first; h < stop; h++) {
            Real aim = allowed[holdings[h].stock];
            failed = failed | (aim != aim);
            if (holdings[h].restricts && fishery.has_tac(h))
                choking = min(select(fishery.is_caught(h), fishery.need(h, rate), VAST), choking);
        }
        Real status = select(wanted > cap[f] * (1 + SETTLED), CAPPED, SOLVED);
        status = select(failed, NOT_CONVERGED, status);
        for (Size cell = f * stocks; cell < (f + 1) * stocks; cell++) {
            caught[cell] = splat(0);
            landed[cell] = splat(0);
            fbar[cell] = splat(0);
            quotas[cell] = splat(0);
            counted[cell] = splat(0);
            choked[cell] = splat(0);
            needs[cell] = not_a_number();
        }
        for (int h = first; h < stop; h++) {
            int s = holdings[h].stock;
            Size cell = f * stocks + s;
            bool has_tac = fishery.has_tac(h);
            bool discards = fleet.over_quota == AS_THE_TAC ? counts[s] == BY_LANDINGS
                                                           : fleet.over_quota == DISCARDED;
            Mask is_caught = fishery.is_caught(h);
            Real quota = fishery.quota(h), need = fishery.need(h, rate);
            Real used = has_tac ? applied * fishery.per_effort(h, rate) : splat(0);
            Real kept = discards ? select(used > quota, quota / max(used, TINY), 1) : splat(1);
            Real marketable = applied * fishery.per_effort(h, landings_rate);
            Real chokes = select(is_caught & (need <= choking * (1 + SETTLED)), 1, 0);
            caught[cell] = applied * fishery.per_effort(h, catch_rate);
            landed[cell] = marketable * kept;
            fbar[cell] = applied * fishery.per_effort(h, unit_fbar);
            quotas[cell] = quota;
            counted[cell] = used;
            choked[cell] = holdings[h].restricts && has_tac ? chokes : splat(0);
            needs[cell] = select(is_caught, need, not_a_number());
            earned = fma(price[h] * kept, applied * fishery.per_effort(h, value_rate), earned);
            discarded[s] = fma(marketable, 1 - kept, discarded[s]);
            worst[s] = max(select(is_caught, status, SOLVED), worst[s]);
        }
        efforts[f] = applied;
        fleet_status[f] = select(failed | (applied > 0), status, CLOSED);
        revenue[f] = earned;
    }
    for (int g = 0; g < gears; g++) gear_efforts[g] = gear_effort[g];
    for (int s = 0; s < stocks; s++) {
        Mask is_fished = nowhere();
        for (int g = 0; g < fishery.stocks[s].gears; g++)
            is_fished = is_fished | (gear_effort[fishery.stocks[s].first_gear + g] > 0);
        over_quota[s] = discarded[s];
        stock_status[s] = select(is_fished | (worst[s] == NOT_CONVERGED), worst[s], CLOSED);
    }
}

}  // namespace gpumse::population
