"""The energy of hexane, as a function of its three torsion angles.

The force field is TraPPE's for united atoms (Martin and Siepmann, J. Phys. Chem. B 1998), with
fixed bond lengths and angles. A straight chain has torsions of 180°.
"""

from itertools import combinations

import numpy as np

from mmbo_tune.arrays import Array

#: The force field's energies are in kelvin. This turns them into kcal/mol.
BOLTZMANN = 0.0019872
BOND, BEND = 1.54, np.radians(114)
TORSION = (355.03, -68.19, 791.32)
# Lennard-Jones's ε and σ, of the CH₃ at each end and of the CH₂ between them.
END, MIDDLE = (98.0, 3.75), (46.0, 3.95)


def chain(torsions: Array) -> Array:
    """The positions (m, k + 3, 3) of the carbons, in ångströms, for k torsions in radians."""
    first = BOND * np.array([[0, 0, 0], [1, 0, 0], [1 - np.cos(BEND), np.sin(BEND), 0]])
    atoms = [np.tile(atom, (len(torsions), 1)) for atom in first]
    for phi in torsions.T[..., None]:
        along = (atoms[-1] - atoms[-2]) / BOND
        normal = np.cross(atoms[-2] - atoms[-3], along) / (BOND * np.sin(BEND))
        sideways = np.cos(phi) * np.cross(normal, along) + np.sin(phi) * normal
        atoms.append(atoms[-1] + BOND * (np.sin(BEND) * sideways - np.cos(BEND) * along))
    return np.stack(atoms, axis=1)


def energy(degrees: Array) -> Array:
    """The energy in kcal/mol of an alkane with each row's torsions."""
    phi = np.radians(degrees)
    terms = 1 + np.cos(phi), 1 - np.cos(2 * phi), 1 + np.cos(3 * phi)
    total, atoms = np.tensordot(TORSION, terms, 1).sum(axis=1), chain(phi)
    kinds = [END, *[MIDDLE] * (phi.shape[1] + 1), END]
    for i, j in combinations(range(len(kinds)), 2):
        if j - i > 3:  # the torsions already hold what nearer atoms add
            depth, size = np.sqrt(kinds[i][0] * kinds[j][0]), (kinds[i][1] + kinds[j][1]) / 2
            sixth = (size / np.linalg.norm(atoms[:, i] - atoms[:, j], axis=1)) ** 6
            total += 4 * depth * (sixth**2 - sixth)
    return BOLTZMANN * total


def stability(degrees: Array) -> Array:
    """The negative energy, since the benchmark maximises."""
    return -energy(degrees)
