"""`strategy="sample"`: one realistic table, drawn after the point fills.

- `training` learns each column's tree donors by chained equations, and `sampler` keeps them and draws with them.
- `design` says what the donors' trees see of a row.
- `start` gives a row's holes their first values, all from one donor.
- `errors` estimates how far the draws are from the truth.
- `balancing` keeps one of each row's several draws, so that chance leaves the table's distribution nearly alone.
"""
