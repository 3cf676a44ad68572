"""The experiments of Mei et al. (ECAI 2023), at their published settings."""
