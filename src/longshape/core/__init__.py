"""What every other package needs: shapes, errors, the config, threads, progress, the cache and versions."""
