"""Put one problem before every method that its family tests."""

import traceback
import warnings

import mmqbench as mmq
from bench.stress import analytic_claims, lattice_claims, proof_claims
from bench.stress.findings import Findings, Remark
from bench.stress.judge.finite import Undecidable
from bench.stress.judge.network import Content, Network
from bench.stress.problems import Family
from bench.stress.truth import truth_of


def examine(content: Content, family: Family, seed: int = 0) -> Findings:
    """Return what is true and false of the answers. A traceback or a stray warning is a fault too."""
    findings, problem = Findings(), mmq.Problem(**content)
    # Bystanders come last and cost nothing, so the judge is spared them.
    judged = [queue for queue in content["queues"] if not queue["name"].startswith("bystander")]
    network = Network(content | {"queues": judged})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            _examine(problem, network, family, seed, findings)
    except Undecidable:
        findings.remarks.add(Remark.NOT_JUDGED)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        findings.check(f"no {type(error).__name__} in {place.name}", False, traceback.format_exc(limit=-4))
    return findings


def _examine(problem: mmq.Problem, network: Network, family: Family, seed: int, findings: Findings) -> None:
    if network.is_limited:
        lattice_claims.examine(problem, network, None, seed, findings)
        return
    truth = truth_of(network)
    if found := analytic_claims.examine(problem, network, truth, family.must_answer, findings):
        proof_claims.examine(found, network, truth, findings)
        if family.on_lattice:
            lattice_claims.examine(problem, network, truth, seed, findings)
