"""Problems whose outputs differ from call to call."""
