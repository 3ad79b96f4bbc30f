"""Tables of dose and observation records, read by the rules of NONMEM and Monolix."""
