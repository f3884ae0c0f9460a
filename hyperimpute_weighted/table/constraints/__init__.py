"""The argument `constraints`: linear relations between the cells of a row, which fills and draws must meet.

`parsing` turns a text into coefficients, and `system` holds those of a fitted imputer. `propagation` finds the range
that a row allows each of its holes, and `adjustment` moves fills until the row meets its relations. Both work on arrays
of floats, which `cells` reads from a frame and writes back. `enforcement` is what the table codec calls.
"""
