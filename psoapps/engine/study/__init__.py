"""The data and the statistics of a study, which compares algorithms over problems and seeds."""
