"""A small study file that several tests change."""

STUDY = """
years = 6
run = { replicates = 8, backend = "numpy" }
points = { blim = 300 }

[stock]
ages = [1, 2, 3]
natural_mortality = 0.2
stock_weight = [1, 2, 3]
maturity = [0, 1, 1]
selectivity = 1
start = { kind = "equilibrium", f = 0.2 }
recruitment.curve = { kind = "constant", recruits = 1000 }
recruitment.noise = { kind = "lognormal", sigma = 0.5 }

[procedure]
cap = { lower = 0.8 }
rule = { kind = "advice_rule", f_target = { each = [0.1, 0.3] }, trigger = 500 }

[statistics]
limit = { point = "blim" }
names = ["prob3", "median_catch"]
windows = { short = [1, 3], long = [4, 6] }
"""
