"""Run the simulations behind docs/evidence.md: python benchmarks/evidence.py [suite ...] [--scale 0.1]."""

import argparse

import approximation
import calibration
import contest
import cross_validation
import double_selection
import formula_calibration
import imputer_calibration
import imputer_peers
import leakage
import option_calibration
import ordinal_fit
import paired
import published
import real_formulas
import real_tables
import shortcut
import uncleaned_tables
import validation

SUITES = {
    "published": published.run,
    "variations": published.variations,
    "shortcut": shortcut.run,
    "approximation": approximation.run,
    "leakage": leakage.run,
    "contest": contest.run,
    "nested": cross_validation.honesty,
    "repeats": cross_validation.steadiness,
    "coverage": calibration.coverage,
    "calibration": imputer_calibration.bias_and_coverage,
    "rules": imputer_calibration.with_rules,
    "formula": formula_calibration.run,
    "families": formula_calibration.families,
    "shifts": option_calibration.shifts,
    "periods": option_calibration.periods,
    "real_formulas": real_formulas.run,
    "peers": imputer_peers.run,
    "noise": imputer_calibration.no_signal,
    "alarms": imputer_calibration.false_alarms,
    "tables": real_tables.run,
    "uncleaned": uncleaned_tables.run,
    "double": double_selection.run,
    "validation": validation.run,
    "paired": paired.run,
    "proportional_odds": ordinal_fit.size,
    "splitting": calibration.splitting,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; by default all")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of replicates")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {', '.join(unknown)}")
    for name in arguments.suites or SUITES:
        SUITES[name](arguments.scale)
        print()
