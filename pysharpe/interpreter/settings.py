"""What `info` prints."""

from pysharpe import limits

_EPSILONS = ("basic", "uniform", "findeigen", "sorteigen", "results")


def information(topic: str, epsilons: dict[str, float], chosen: limits.Limits) -> str:
    if topic == "epsilons":
        effect = {"results": "smaller values print as 0"}
        return "\n".join(f" epsilon {n}: {epsilons.get(n, 0):g} ({effect.get(n, 'no effect')})" for n in _EPSILONS)
    bounds = {
        "loop passes": chosen.passes,
        "states": chosen.states,
        "diagram nodes": chosen.nodes,
        "bytes in a file": limits.MAX_FILE_BYTES,
        "nested blocks": limits.MAX_BLOCK_DEPTH,
        "nested calls": limits.MAX_CALL_DEPTH,
        "levels of a hierarchy": limits.MAX_MODEL_DEPTH,
    }
    return "\n".join(f" most {what}: {bound}" for what, bound in bounds.items())
