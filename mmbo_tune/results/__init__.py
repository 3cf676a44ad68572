"""The two lists of a study: its optima and its alternatives, and what else its model says.

The terms are those of ``model`` and ``peaks``. Inside, values carry the study's ``sign`` so that
higher is better. The fields of ``Optimum`` and ``Alternative`` are in the user's own direction.

    setting   One configuration of the parameters. Its *runs* are the trials that had it.
    estimate  What is believed of a setting's true mean over runs, with luck removed.
    headroom  How much better than a given setting the best one is expected to be.
    baseline  A trial with the user's own defaults, with which the alternatives are compared.
    limit     A bound that the user states after the study, such as ``"size<=5e6"``.
"""
