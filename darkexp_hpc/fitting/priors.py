"""What a fit assumes before it sees the curve."""

from dataclasses import dataclass

from darkexp_hpc import _checks
from darkexp_hpc._messages import option
from darkexp_hpc.errors import InputError

UPSILON = {"disk": 0.5, "bulge": 0.7}
PLANCK18_HUBBLE = 67.66

PHYSICAL = {"c200": (1.0, 1000.0), "v200": (10.0, 500.0)}
"""The bounds of Li, Lelli, McGaugh & Schombert (2020), with V200 in km/s."""


@dataclass
class Priors:
    """Each Υ is fixed or, given a scatter in dex, the median of a log-normal.

    Distance (Mpc) and inclination (degrees) are those that the curve assumes. Given an error,
    each is the mean of a Gaussian.
    """

    upsilon_disk: float | None = None
    upsilon_bulge: float | None = None
    upsilon_scatter: float | None = None
    v_max_limit: float | None = None
    physical: bool = False
    hubble: float | None = None
    distance: float | None = None
    distance_error: float | None = None
    inclination: float | None = None
    inclination_error: float | None = None

    def __post_init__(self) -> None:
        for name, unit in UNITS.items():
            if (given := getattr(self, name)) is not None:
                may_be_zero = name.endswith("_error") or (
                    name in ("upsilon_disk", "upsilon_bulge") and self.upsilon_scatter is None
                )
                zero = may_be_zero and _checks.number(option(name, None), given, unit) == 0
                value = 0.0 if zero else _checks.positive(option(name, None), given, unit)
                setattr(self, name, value)
        self.physical = bool(self.physical)
        if (self.upsilon_scatter or 0) > 3:
            raise InputError(f"the scatter of Υ is {self.upsilon_scatter} dex; give at most 3")
        if not 10 <= self.hubble_constant <= 1000:
            raise InputError(
                f"the Hubble constant is {self.hubble:g}; give it in km/s/Mpc, such as 73"
            )
        if self.physical and (self.v_max_limit or 99) <= PHYSICAL["v200"][0]:
            raise InputError(
                f"{option('v_max_limit', self.v_max_limit)} leaves no physical halo; raise it"
            )
        if self.inclination is not None and not 2 <= self.inclination <= 90:
            raise InputError(
                f"the inclination is {self.inclination:g}; give it in degrees, from 2 to 90"
            )
        for name in ("distance", "inclination"):
            value, error = getattr(self, name), getattr(self, f"{name}_error")
            if error is not None and value is None:
                needs = f"{option(f'{name}_error', None)} needs {option(name, None)}"
                raise InputError(f"{needs}, the value that the curve assumes")
            if error and not 1e-6 * value <= error <= 1e3 * value:
                raise InputError(
                    f"the error of the {name} is {error:g}, against a value of {value:g}; "
                    f"give both in {UNITS[name]}, or an error of 0 to hold it fixed"
                )

    def upsilon(self, stars: str) -> float:
        given = getattr(self, f"upsilon_{stars}")
        return UPSILON[stars] if given is None else given

    @property
    def hubble_constant(self) -> float:
        return self.hubble or PLANCK18_HUBBLE


UNITS = {
    "upsilon_scatter": "",
    "upsilon_disk": "Msun/Lsun",
    "upsilon_bulge": "Msun/Lsun",
    "v_max_limit": "km/s",
    "hubble": "km / (s Mpc)",
    "distance": "Mpc",
    "distance_error": "Mpc",
    "inclination": "deg",
    "inclination_error": "deg",
}
