// A year of two stocks in one kernel, with every solver called on local values.
// two_stocks.py includes all the headers before this one.

namespace gpumse::example {

using namespace population;

// A stock's rows, in the order of `example_stock` in two_stocks.py.
template <int AGES, int PAST>
struct Stock {
    Real numbers[AGES], last_error[AGES], past_ssb[PAST], curve[4];
    Real selectivity[AGES], season_mortality[AGES], off_season_survival[AGES], target_yield[AGES];
    Real spawner_weight[AGES], spawning_selectivity[AGES];
    Real fleet_selectivity[2 * AGES], fleet_yield[2 * AGES];

    FN explicit Stock(In rows) {
        FOR_AGES(a) {
            numbers[a] = rows[a];
            last_error[a] = rows[AGES + a];
            selectivity[a] = rows[2 * AGES + a];
            season_mortality[a] = rows[3 * AGES + a];
            off_season_survival[a] = rows[4 * AGES + a];
            target_yield[a] = rows[5 * AGES + a];
            spawner_weight[a] = rows[6 * AGES + a];
            spawning_selectivity[a] = rows[7 * AGES + a];
            fleet_selectivity[a] = rows[8 * AGES + a];
            fleet_selectivity[AGES + a] = rows[9 * AGES + a];
            fleet_yield[a] = rows[10 * AGES + a];
            fleet_yield[AGES + a] = rows[11 * AGES + a];
        }
        for (int i = 0; i < 4; i++) curve[i] = rows[12 * AGES + i];
        for (int i = 0; i < PAST; i++) past_ssb[i] = rows[12 * AGES + 4 + i];
    }
};

// Writes what `launched_year` in two_stocks.py returns.
template <int AGES, int PLUS, int FORMS, int LAG, int PAST>
FN void year(In rows, Word replicate, Size stream, Size horizon, Scratch efforts, Out results) {
    Stock<AGES, PAST> s(rows);
    Real normal[AGES], error[AGES], seen[AGES];
    Real rho = 0.5f, innovation = 0.25f, reach = 1, shift = 0;
    draw(&replicate, 1, 2, stream, 2030, AGES, true, normal);
    lognormal(normal, s.last_error, &rho, &innovation, &reach, &shift, AGES, AGES, error, seen);
    FOR_AGES(a) seen[a] *= s.numbers[a];

    Real fmsy, recruits, yield_per_recruit, ssb_per_recruit, per_recruit[AGES], statuses[4];
    equilibrium_search<AGES, PLUS, FORMS>(
        0, 2, s.curve, s.selectivity, s.season_mortality, s.off_season_survival, s.target_yield,
        s.spawner_weight, s.spawning_selectivity, true, false, 16, fmsy, statuses[0]);
    equilibrium<AGES, PLUS, FORMS>(
        fmsy, s.curve, s.selectivity, s.season_mortality, s.off_season_survival, s.target_yield,
        s.spawner_weight, s.spawning_selectivity, true, recruits, yield_per_recruit,
        ssb_per_recruit, per_recruit);

    Real tac, effort, caught, landings, ssb;
    constant_tac<AGES, PLUS, FORMS, LAG, PAST>(
        seen, s.past_ssb, recruits * ssb_per_recruit, 2, s.curve, s.selectivity,
        s.season_mortality, s.off_season_survival, s.target_yield, s.spawner_weight,
        s.spawning_selectivity, true, horizon, 0, tac, statuses[1], efforts);

    Real tacs[2] = {tac * 0.25f, tac * 0.5f}, max_efforts[2] = {2, 2}, fleet_efforts[2];
    joint_tacs<AGES, PLUS, 2>(s.numbers, tacs, max_efforts, s.fleet_selectivity,
                              s.season_mortality, s.fleet_yield, fleet_efforts, statuses[2]);
    fishing_year<AGES, PLUS>(
        s.numbers, tac, 2, s.selectivity, s.season_mortality, s.off_season_survival,
        s.target_yield, s.target_yield, s.fleet_yield, s.spawner_weight, s.spawning_selectivity,
        true, true, effort, caught, landings, ssb, statuses[3], s.numbers);

    Real singles[] = {fmsy, yield_per_recruit, tac, effort, caught, landings, ssb};
    for (int i = 0; i < 4; i++) results[i] = statuses[i];
    for (int i = 0; i < 7; i++) results[4 + i] = singles[i];
    for (int i = 0; i < 2; i++) results[11 + i] = fleet_efforts[i];
    FOR_AGES(a) {
        results[13 + a] = error[a];
        results[13 + AGES + a] = per_recruit[a];
        results[13 + 2 * AGES + a] = s.numbers[a];
    }
}

FN void two_stocks(WordsIn replicate, In cod, In sprat, Size horizon, Scratch efforts,
                   Out cod_year, Out sprat_year) {
    year<7, ACCUMULATING, RICKER, 2, 2>(cod, *replicate, 7, horizon, efforts, cod_year);
    year<4, LIFETIME, BEVERTON_HOLT, 0, 1>(sprat, *replicate, 4, horizon, efforts, sprat_year);
}

}  // namespace gpumse::example
