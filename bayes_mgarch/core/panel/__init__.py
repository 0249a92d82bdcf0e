"""CCC and DCC in two steps, for many series, gaps and copulas: nothing is T × k × k."""
