"""Turn each reaction into arrivals, exits and routes, or say why it is none of them."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from mmqbench.formats.listings import Record
from mmqbench.formats.messages import listed, warn
from mmqbench.formats.sbml.algebra import Expression, Unusable
from mmqbench.formats.sbml.mathematics import Mathematics
from mmqbench.model.errors import InputError, quoted
from mmqbench.model.limits import require_within


@dataclass
class Network:
    where: str
    queues: dict[str, Record] = field(default_factory=dict)
    routes: dict[str, list[Record]] = field(default_factory=dict)
    """By reaction: its forward route and any reverse one, or nothing if it is an arrival or an exit."""
    fixed_species: set[str] = field(default_factory=set)


def network_of(model: Any, where: str) -> Network:
    elements = _elements(model, where)
    for event in model.getListOfEvents():
        raise InputError(f"{_place(where, event, 'event')}: events are not supported: queues change one unit at a time")
    reactions = list(model.getListOfReactions())
    require_within("routes", len(reactions), f"{where}: the model has {{}} reactions", "split the network")
    species = {one.getId(): one for one in model.getListOfSpecies()}
    free = {name for name, one in species.items() if not (one.getBoundaryCondition() or one.getConstant())}
    involved = {reference.getSpecies() for reaction in reactions for reference, _ in _references(reaction)} & free
    if not involved:
        raise InputError(f"{where}: no reaction changes a species, so the model has no queues")
    for rule in model.getListOfRules():
        if rule.getVariable() in involved:
            raise InputError(f"{_place(where, rule, 'rule for')}: reactions change this species, so a rule cannot")

    # Which species change follows from the stoichiometries, and a catalyst is then a constant of the rate laws.
    structure = Mathematics(model, involved, elements)
    ends = []
    for reaction in reactions:
        with _blaming(where, reaction, "reaction", "it"):
            ends.append(_ends(model, reaction, species, free, structure))
    mathematics = Mathematics(model, {name for pair in ends for name in pair if name}, elements)

    network = Network(where, fixed_species=species.keys() - involved)
    for name in (name for name in species if name in involved):
        with _blaming(where, species[name], "species", "its initial amount"):
            initial = float(_constant(mathematics.initial_amount(species[name])))
        network.queues[name] = {"name": name, "initial": initial, "exit_rate": 0.0, "arrival_rate": 0.0}
    for reaction, (source, target) in zip(reactions, ends, strict=True):
        network.routes[reaction.getId()] = []
        if source or target:
            with _blaming(where, reaction, "reaction", "its rate law"):
                _add(network, reaction.getId(), source, target, mathematics.rate(reaction))
    _mention_ignored(model, structure.rules_used | mathematics.rules_used, where)
    return network


def _elements(model: Any, where: str) -> dict[str, Any]:
    """Everything that a formula can name."""
    reactions = list(model.getListOfReactions())
    references = [reference for reaction in reactions for reference, _ in _references(reaction) if reference.isSetId()]
    quantities = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()]
    elements: dict[str, Any] = {}
    for element in (*model.getListOfFunctionDefinitions(), *quantities, *reactions, *references):
        if elements.setdefault(element.getId(), element) is not element:
            raise InputError(f"{_place(where, element, element.getElementName())}: another element has this id")
    for definitions in (model.getListOfRules(), model.getListOfInitialAssignments()):
        defined = set()
        for definition in (definition for definition in definitions if definition.getId()):
            if definition.getId() in defined or definition.getId() not in elements:
                cause = "is the second one" if definition.getId() in defined else "the model has no such quantity"
                raise InputError(f"{_place(where, definition, f'{definition.getElementName()} for')}: {cause}")
            defined.add(definition.getId())
    return elements


def _references(reaction: Any) -> list[tuple[Any, int]]:
    reactants = [(reference, -1) for reference in reaction.getListOfReactants()]
    return reactants + [(reference, 1) for reference in reaction.getListOfProducts()]


def _ends(
    model: Any, reaction: Any, species: dict[str, Any], free: set[str], mathematics: Mathematics
) -> tuple[str | None, str | None]:
    """The species that loses a unit and the one that gains a unit. None is the outside."""
    if reaction.isSetFast() and reaction.getFast():
        raise Unusable("is marked fast, so it has an equilibrium and no finite rate")
    changes: dict[str, Fraction] = defaultdict(Fraction)
    for reference, sign in _references(reaction):
        name = reference.getSpecies()
        if name not in species:
            raise Unusable(f"refers to {quoted(name)}, which is not a species")
        if name in free:
            factor = species[name].getConversionFactor() or model.getConversionFactor()
            scale = _constant(mathematics.value(factor, False)) if factor else 1
            changes[name] += sign * scale * _constant(mathematics.stoichiometry(reference))
    for name, change in changes.items():
        if abs(change) not in (0, 1):
            raise Unusable(f"changes {quoted(name)} by {float(change):+.12g}, but units must move one at a time")
    consumed, produced = ([name for name, change in changes.items() if change == sign] for sign in (-1, 1))
    for names, verb in ((consumed, "consumes"), (produced, "produces")):
        if len(names) > 1:
            raise Unusable(f"{verb} several species at once ({listed(names)}), but units must move one at a time")
    return next(iter(consumed), None), next(iter(produced), None)


def _add(network: Network, reaction: str, source: str | None, target: str | None, law: Expression) -> None:
    """A first-order law is forward·source − backward·target, where the outside counts as 1."""
    terms = law.linear_terms()
    if terms is None:
        _require_resolved(law)
        names = listed(sorted(atom.name for atom in law.atoms))
        raise Unusable(f"is not first order: it is not linear in {names}")
    forward, backward = terms.pop(source, Fraction(0)), -terms.pop(target, Fraction(0))
    for name in terms:
        if name is None:
            raise Unusable("has a constant term, which would move units out of a queue even when it is empty")
        raise Unusable(f"depends on {quoted(name)}, which the reaction does not consume, so units are not independent")
    for rate, origin, destination in ((forward, source, target), (backward, target, source)):
        if rate < 0 and origin is None:
            raise Unusable(f"has a constant drain, which would take units from {quoted(destination)} even when empty")
        if rate < 0:
            raise Unusable(f"makes {quoted(origin)} grow in proportion to itself (births, or a negative rate)")
    for rate, origin, destination in ((forward, source, target), (backward, target, source)):
        if origin and destination:
            if rate or origin == source:
                network.routes[reaction].append({"from": origin, "to": destination, "rate": float(rate)})
        elif origin:
            network.queues[origin]["exit_rate"] += float(rate)
        elif destination:
            network.queues[destination]["arrival_rate"] += float(rate)


def _constant(expression: Expression) -> Fraction:
    if expression.constant is None:
        _require_resolved(expression)
        raise Unusable(f"has a stoichiometry that depends on {listed(sorted(a.name for a in expression.atoms))}")
    return expression.constant


def _require_resolved(expression: Expression) -> None:
    if causes := [atom.cause for atom in expression.atoms if atom.cause]:
        raise Unusable(min(causes))


def _mention_ignored(model: Any, rules_used: set[str], where: str) -> None:
    outputs = [rule.getVariable() or "(algebraic)" for rule in model.getListOfRules()]
    if outputs := [name for name in outputs if name not in rules_used]:
        warn(f"{where}: ignoring rules that only define outputs: {listed(outputs)}")
    if model.getNumConstraints():
        warn(f"{where}: ignoring the model's constraints, which do not change its course")


@contextlib.contextmanager
def _blaming(where: str, element: Any, kind: str, subject: str) -> Iterator[None]:
    try:
        yield
    except (Unusable, OverflowError, RecursionError) as error:
        causes = {
            OverflowError: "involves a number too large to hold",
            RecursionError: "rests on definitions that are circular or nested too deeply",
        }
        raise InputError(f"{_place(where, element, kind)}: {subject} {causes.get(type(error), error)}") from None


def _place(where: str, element: Any, kind: str) -> str:
    identifier, name = element.getId(), element.getName()
    label = " ".join([kind, *([quoted(identifier)] if identifier else [])])
    return f"{where}, line {element.getLine()}: {label}" + (
        f" ({quoted(name)})" if name not in ("", identifier) else ""
    )
