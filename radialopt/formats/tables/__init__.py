"""Cases as tables with settings. What a header, a unit or a title states is read, and all else is refused.

`sources` gives rows of cells, and `roles` tells which table each is. `table` maps their columns to fields, by header
(`columns`, `spellings`, `doubts`) or as the user says (`mapping`). `network` turns those fields into a case's own.
`folder` runs these steps, and `offers` words the settings that a table needs.
"""
