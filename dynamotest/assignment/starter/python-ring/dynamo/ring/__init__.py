"""Part three. You write `server`, and any further modules that you like."""
