"""The working-set solver behind `ptls.solve`. All of it is private.

The chapter "Why solve is fast" explains the method. Read the files in this order:

    _terms, _rules      the names, and when to stop
    _problem, _forms    the rounds in Python, which choose a block of A's columns
    _kernel, _block     the rounds in compiled code, which know only that block
    _refine, _newton    the steps
    _model              what the rest of the package calls

`_rows` holds the weights and the intercept. `_operator`, `_tall`, and `_joint` with
`_group_lasso` each serve one kind of problem, and can wait.
"""
