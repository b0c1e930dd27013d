"""The ways to give many targets: columns, groups against a reference, and contrasts."""
