"""A reconstruction, a sweep and a descent over several machines.

Start one copy on each, with the same options but for --process-id. See docs/devices.md.
"""

import argparse
import json

import jax

import jaxhisto as jh


def experiment(n: int) -> dict[str, object]:
    """Every process builds the same mesh, keeps its share of the cells, and gets all results."""
    f, mesh = jh.paper.f8, jh.cube_mesh(n)
    error = jh.l1_error(f, jh.reconstruct(f, mesh, jh.Interior()))
    errors = jh.sweep(f, mesh, jh.Interior([1, 2, 3]))
    tuned = jh.tune(f, mesh, jh.Interior(2))
    _, stored_cells = jax.tree.leaves(mesh)
    return {
        "error": float(error),
        "sweep": errors.ravel().tolist(),
        "gamma": float(tuned.element.gamma),
        "cells_here": sum(len(shard.data) for shard in stored_cells.addressable_shards),
    }


def connect() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coordinator", required=True, metavar="HOST:PORT", help="process 0")
    parser.add_argument("--bind", metavar="HOST:PORT", help="where it listens; by default there")
    parser.add_argument("--processes", type=int, required=True)
    parser.add_argument("--process-id", type=int, required=True, help="from 0")
    parser.add_argument("--heartbeat", type=int, default=30, help="seconds until a peer is dead")
    parser.add_argument("-n", type=int, default=100, help="points a side of the cube")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.distributed.initialize(
        coordinator_address=options.coordinator,
        coordinator_bind_address=options.bind or options.coordinator,
        num_processes=options.processes,
        process_id=options.process_id,
        cluster_detection_method="deactivate",
        heartbeat_timeout_seconds=options.heartbeat,
        shutdown_timeout_seconds=options.heartbeat,
    )
    return options


if __name__ == "__main__":
    print(json.dumps(experiment(connect().n)))
