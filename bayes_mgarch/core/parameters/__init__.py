"""From declared parameters to the numbers that an optimiser or a sampler moves.

The same parameter values have four forms. *Theta* is one vector with all parameter arrays side by
side, in the data's units, and each number in it is an *entry* (`layout`). *Standardised* theta has
the values that the same model would have for centred data of unit variance (`units`). *Points* are
the free standardised values, rearranged so that each constraint has a standard form, such as
weights that sum to less than 1 (`constraints`). *Coordinates*, written v, range over a box and map
onto the allowed points (`transforms`). So

    coordinates  →  points  →  standardised theta  →  theta

and only the first step is not linear, apart from APARCH's intercept and asymmetric DCC's dcc_g. An
entry is *held* if the user or the structure of its array fixes it, and otherwise *free*.
"""
