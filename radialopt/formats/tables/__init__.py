"""Cases as tables with settings, in any layout. There is one mechanism, and no reader for each layout.

`sources` gives rows of cells, and `roles` tells which table each is. `table` maps their columns to fields, by header
(`columns`, `spellings`) or as the user says (`mapping`). `inference` turns the fields of other layouts into a case's
own. `reading` runs these steps, and `advice` offers settings where they fail.
"""
