"""The evidence for each verdict, with a file or a folder for each kind: see `interface`.

Each constant is given with the inequality in which it stands, and with the reason for its value.
One that was "set by trial" has no derivation. It was chosen on tables of independent outcomes, with
room to spare on the side that could give a wrong label.
"""
