"""Tables as people save them: `cells` and `workbook` split them, and the other modules read the cells.

It imports the modules of `data`, but for `loading` and `objects`.
"""
