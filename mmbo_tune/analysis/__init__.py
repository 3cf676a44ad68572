"""What a history shows: its optima, its alternatives, and how sure each claim is."""
