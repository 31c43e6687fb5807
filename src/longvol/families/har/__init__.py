"""HAR and LOG-HAR: regressions of a measure on its own means."""
