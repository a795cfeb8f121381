"""The inverse methods on offer; the first is the default."""

from eegloc_engine.inverse import (
    dipole,
    eloreta,
    lcmv,
    minimum_norm,
    networks,
    particle_filter,
    rap_music,
    sloreta,
    swarm,
)
from eegloc_engine.inverse.problem import Method
from eegloc_engine.messages import InputError

METHODS = (
    sloreta.SWLORETA,
    sloreta.SLORETA,
    dipole.DIPOLE,
    minimum_norm.MINIMUM_NORM,
    eloreta.ELORETA,
    lcmv.LCMV,
    rap_music.RAP_MUSIC,
    swarm.DIPOLE_PSO,
    particle_filter.PARTICLE_FILTER,
    networks.MLP,
    networks.CNN1D,
    networks.CNN2D,
)


def method_named(name: str) -> Method:
    for method in METHODS:
        if method.name == name.lower():
            return method
    choices = ", ".join(method.name for method in METHODS)
    raise InputError(f"There is no method {name[:64]!r}. Choose from: {choices}.", "UNKNOWN_METHOD")
