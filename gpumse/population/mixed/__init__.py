"""A mixed fishery: fleets that each catch several stocks."""
