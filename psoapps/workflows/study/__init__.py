"""Problems x algorithms x settings x seeds, run and compared."""
