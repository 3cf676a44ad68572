"""The objective, its constraints, failures and costs, fitted to the evidence. Arrays only."""
