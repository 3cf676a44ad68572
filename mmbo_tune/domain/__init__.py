"""Where the search may go, and what a move is. Nothing here models the objective.

An *axis* is one parameter, and takes one or more *columns* of the unit cube. A *point* is a row of
that cube. A column is *smooth* if gradients are used along it, and *discrete* if a *move* goes to
its next level or to another category. A domain without smooth columns is a *lattice*.
"""
