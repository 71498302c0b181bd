"""Many trials: grid -> plan -> packs -> devices -> run folder."""
