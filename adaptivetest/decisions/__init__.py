"""From counts to calls: corrections, risk, rank and advice. Private."""
