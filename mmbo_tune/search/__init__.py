"""The search on arrays: acquisitions, the choice of the next point, and peaks."""
