"""The closed loop: observation, estimators, rules, statistics and tuning."""
