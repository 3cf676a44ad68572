"""The summits, optima and alternatives of a fitted model. Arrays only."""
