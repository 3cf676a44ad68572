"""The two lists of a study: its optima, and its alternatives.

The terms are those of ``model`` and ``peaks``. Inside, values carry the study's ``sign`` so that
higher is better. The fields of ``Optimum`` and ``Alternative`` are in the user's own direction.

    setting   One configuration of the parameters. Its *runs* are the trials that had it.
    estimate  What is believed of a setting's true mean over runs, with luck removed.
    limit     A bound that the user states after the study, such as ``"size<=5e6"``.
"""
