"""Why a run did not end as optimal: proofs of unboundedness, conflicts and advice. It imports `core`."""
