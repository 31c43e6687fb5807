"""The Bayesian side of ``longvol fit``: its flags and its output."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from longvol.cli.flags import Group, items, option
from longvol.errors import InputError

if TYPE_CHECKING:
    from longvol.api.model import Posterior

_ATTRIBUTES = ("method", "converged", "stability_probability", "notes")


def _sampler(name: str, metavar: str, text: str) -> Any:
    return option(name, metavar, text, "With --method nuts or griddy-gibbs")


@dataclass(frozen=True)
class SamplerFlags(Group):
    draws: Annotated[
        int | None, _sampler("--draws", "N", "Kept from each chain: 1000 for NUTS, else 5000.")
    ] = None
    burn: Annotated[
        int | None, _sampler("--burn", "N", "Discarded first: 500 for NUTS, else 5000.")
    ] = None
    chains: Annotated[int | None, _sampler("--chains", "N", "4 for NUTS, else 2.")] = None
    prior: Annotated[
        list[str] | None, _sampler("--prior", "NAME=LOW:HIGH", "Uniform priors, as in d=0:0.5.")
    ] = None
    target_accept: Annotated[
        float | None, _sampler("--target-accept", "P", "Raise it if NUTS diverges.")
    ] = None
    save_draws: Annotated[
        Path | None, _sampler("--save-draws", "PATH", "Write the draws as CSV.")
    ] = None

    def options(self) -> dict[str, Any]:
        """The keywords of `Model.sample` that were given."""
        given = {k: v for k, v in self.given().items() if k not in ("prior", "save_draws")}
        priors = list(map(_prior, items(self.prior)))
        if repeated := [name for name, count in Counter(n for n, _ in priors).items() if count > 1]:
            raise InputError(f"--prior gives {repeated[0]} twice. Keep one.")
        return given | ({"priors": dict(priors)} if priors else {})


def posterior_parts(posterior: "Posterior") -> tuple[dict[str, Any], str]:
    """The JSON document and the text."""
    from longvol.api.internal import spec_of

    model = posterior.model
    document: dict[str, Any] = {"model": model.name, "dist": spec_of(model).dist}
    document |= {name: getattr(posterior, name) for name in _ATTRIBUTES}
    document["summary"] = posterior.summary().rename_axis("parameter")
    document["priors"] = posterior.priors.rename_axis("parameter")
    stable = f"The model is stable at {posterior.stability_probability:.1%} of the draws."
    return document, f"{posterior}\n\n{stable}"


def _prior(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    try:
        lower, upper = map(float, ends.split(":") if name else ())
    except ValueError:
        raise InputError(f"--prior takes NAME=LOW:HIGH, as in d=0:0.5, not {text!r}.") from None
    return name.strip(), (lower, upper)
