"""A file or a DataFrame as typed columns, each with its role. It knows nothing of models."""
