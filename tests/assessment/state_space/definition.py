"""The model's joint density, straight from its published definition, and Laplace by brute force."""

import numpy as np


class Definition:
    """Shares no code with gpumse. It takes the options as a test gives them, in plain keys."""

    def __init__(self, data, options, parameters):
        self.options = options
        self.p = parameters
        self.data = data
        self.t = {
            name: data[name].values for name in data.data_vars if "fleet" not in data[name].dims
        }
        self.keys = np.array(options.get("f_states", [0, 1, 2, 3, 4, 5, 6, 6]))
        self.counts = {}

    def laplace(self, mode):
        """Return the negative log likelihood, and the largest slope of the density at the mode."""
        size = mode.size
        unit = np.eye(size)
        moved = mode.ravel() + 1e-5 * np.array([unit, -unit])[:, :, None] + 1e-20j * unit
        slopes = self.joint(moved.reshape(-1, *mode.shape)).imag.reshape(2, size, size) / 1e-20
        sign, log_determinant = np.linalg.slogdet((slopes[0] - slopes[1]) / 2e-5)
        assert sign == 1
        value = self.joint(mode[None])[0] + (log_determinant - size * np.log(2 * np.pi)) / 2
        return value, abs(slopes.mean(axis=0)).max()

    def joint(self, states):
        """The negative log density of states by (case, year, state), and of the data."""
        self.counts = {}
        t = self.t
        n, log_f = states[..., :8], states[..., 8:]
        f = np.exp(log_f[..., self.keys]) * (self.keys >= 0)
        z = f + t["natural_mortality"]
        early = t["f_before_spawning"] * f + t["m_before_spawning"] * t["natural_mortality"]
        ssb = (np.exp(n - early) * t["maturity"] * t["stock_weight"]).sum(-1)
        total = self._process(n, log_f, z, ssb)
        caught = np.exp(n) * f / z * (1 - np.exp(-z))
        fished = np.flatnonzero(self.keys >= 0)
        ages = np.arange(fished[0], 8)
        scale = np.zeros(t["catch_numbers"].shape)
        for year, keys in self.options.get("catch_scaling", {}).items():
            scale[year - 2019] = [self.p.get(f"logScale_{key}", 0) for key in keys]
        observed = np.where(self.keys >= 0, t["catch_numbers"], np.nan)
        mean = np.log(np.where(self.keys >= 0, caught, 1)) - scale
        total += self._fleet("catch", ages, observed, mean, t["catch_numbers_weight"])
        for name, count in (("Spring", 6), ("Autumn", 7), ("Eggs", 1)):
            fleet = self.data.sel(fleet=name)
            alive = np.exp(n - float(fleet.survey_start) * z)
            observed = fleet["index"].values
            seen = alive.copy()
            if self.options.get("plus_groups", {}).get(name):
                seen[..., count - 1] = alive[..., count - 1 :].sum(-1)
            if name == "Eggs":
                observed = fleet.biomass_index.values[:, None]
                seen = {
                    "ssb": ssb,
                    "catch": (caught * t["catch_weight"]).sum(-1),
                    "exploited_biomass": (f * np.exp(n - z / 2) * t["catch_weight"]).sum(-1)
                    / f.sum(-1),
                    "biomass": (alive * t["stock_weight"]).sum(-1),
                    "numbers": alive.sum(-1),
                    "fbar": f[..., 2:6].mean(-1),
                }[self.options.get("biomass_measures", {}).get(name, "ssb")][..., None]
            usual = np.minimum(np.arange(count), max(count - 2, 0))
            q = self._values("catchability_keys", "logFpar", name, usual)
            power = np.exp(self._values("power_keys", "logQpow", name, [-1] * count))
            mean = q + power * np.log(seen[..., :count])
            total += self._fleet(name, np.arange(count), observed, mean, fleet.index_weight.values)
        return total

    def _values(self, option, family, fleet, usual):
        """A fleet's parameters. Those of its default are numbered after all that are given."""
        given = self.options.get(option, {})
        keys = given.get(fleet)
        if keys is None:
            first = self.counts.get(option, max([-1, *(max(row) for row in given.values())]) + 1)
            keys = [key + first if key >= 0 else -1 for key in usual]
            self.counts[option] = first + max(usual) + 1
        return np.array([self.p[f"{family}_{key}"] if key >= 0 else 0 for key in keys])

    def _process(self, n, log_f, z, ssb):
        p = self.p
        left = (n - z)[:, :-1]
        older = left[..., :-1].copy()
        if self.options.get("plus_group") != "none":
            older[..., -1] = np.log(np.exp(left[..., -2:]).sum(-1))
        parents = ssb[:, :-1] if self.data.age[0] == 1 else ssb[:, 1:]
        model = self.options.get("recruitment")
        recruits = n[:, :-1, 0]
        if model == "levels":
            periods = np.searchsorted(self.options["recruitment_breaks"], self.data.year.values[1:])
            recruits = 0 * recruits + [p[f"rec_pars_{period}"] for period in periods]
        elif model:
            crowding = np.exp(p["rec_pars_1"]) * parents
            loss = crowding if model == "ricker" else np.log(1 + crowding)
            recruits = p["rec_pars_0"] + np.log(parents) - loss
        errors = n[:, 1:] - np.concatenate([recruits[..., None], older], axis=-1)
        keys = self.options.get("process_sd_keys", [0] + [1] * 7)
        total = density(errors, np.diag(np.exp([2 * p[f"logSdLogN_{key}"] for key in keys]))).sum(
            -1
        )
        firsts = [list(self.keys).index(state) for state in range(log_f.shape[-1])]
        sd = np.exp(
            [p[f"logSdLogFsta_{self.options.get('f_sd_keys', [0] * 8)[a]}"] for a in firsts]
        )
        lag = abs(np.subtract.outer(range(len(sd)), range(len(sd))))
        lag = lag > 0 if self.options.get("f_correlation") == "equal" else lag
        correlation = np.tanh(p.get("itrans_rho_0", 0)) ** lag
        return total + density(np.diff(log_f, axis=1), np.outer(sd, sd) * correlation).sum(-1)

    def _fleet(self, name, ages, observed, mean, weights):
        usual_sd = np.exp(self._values("sd_keys", "logSdLogObs", name, [0] * len(ages)))
        correlation = np.eye(len(ages))
        structure = self.options.get("correlation", {}).get(name)
        if structure == "ar":
            gaps = self._values("correlation_keys", "transfIRARdist", name, [0] * (len(ages) - 1))
            places = np.cumsum([0, *np.exp(gaps)])
            correlation = 0.5 ** abs(np.subtract.outer(places, places))
        elif structure:
            root = np.eye(len(ages))
            below = np.tril_indices(len(ages), -1)
            root[below] = [self.p[f"sigmaObsParUS_{key}"] for key in range(len(below[0]))]
            root /= np.linalg.norm(root, axis=1, keepdims=True)
            correlation = root @ root.T
        total = 0
        for row, year in enumerate(self.data.year.values):
            sd = usual_sd.copy()
            for fleet, when, age, key in self.options.get("extra_sd", ()):
                if (fleet, when) == (name, year):
                    sd[max(age - 1, 0)] *= np.exp(self.p[f"logXtraSd_{key}"])
            weight = weights[row, ages]
            is_variance = self.options.get("weights_are_variances", {}).get(name)
            sd = np.where(weight > 0, weight**0.5 if is_variance else usual_sd / weight**0.5, sd)
            seen = observed[row, ages] > 0
            errors = np.log(observed[row, ages[seen]]) - mean[:, row, ages[seen]]
            total = total + density(errors, (np.outer(sd, sd) * correlation)[np.ix_(seen, seen)])
        return total


def density(errors, covariance):
    squares = (errors @ np.linalg.inv(covariance) * errors).sum(-1)
    return (squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
