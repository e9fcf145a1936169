"""Assess a made-up inventory of bridges, and list the inspections that could settle the open cases."""

from pathlib import Path

import pandas as pd

import ipbounds as ip

here = Path(__file__).parent
bridge = ip.load(here / "inventory_bridge.toml")
inventory = pd.read_csv(here / "inventory.csv", dtype={"Bridge": str})

results = ip.assess(bridge, inventory)
print(results["verdict"].value_counts().to_string(), end="\n\n")

undecided = results[results["verdict"] == "undecided"].sort_values("beta_lower")
columns = ["Bridge", "Name", "beta_lower", "beta_upper", "target_beta", "governing_mode", "measure_next"]
print(undecided[columns].round(2).to_string(index=False))
