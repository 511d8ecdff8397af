"""What a user is handed: result folders, figures, pages and exported cases.

Folders: `result` is the public object, `record` names its files, `folder` and `store` change them without loss.
Words and tables: `summary`, `digest`, `conclusion`, `evidence`, `explanation`, `typeset`.
Figures: `plots` says what a figure shows, `drawing` draws it, and `painter` does so in a process of its own.
Pages: `report` and `referee` gather, `explorer` packs the numbers, and `pages` fills in the `templates`.
"""
