"""A study's folder, which lets it stop, resume, grow, and be computed in shards.

`opening` starts a run there. `store` reads and writes the folder, and `chunk_files` is the
format of its rows. `specification` is the record of which study it holds, and `comparison` says
whether another is the same.
"""
