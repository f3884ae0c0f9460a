"""The blend: stacked regressions. `member.py` is the contract of a member, and `members.py` lists them."""
