"""Hashes of users' functions and objects, by which a folder knows whether its study has changed.

`bytecode` reads the names in a function, `ownership` tells a user's code from a library's, and
`contents` says what an object is made of. `reach` follows them all, and gives a hash for each name.
`first_format` is the narrower hash that folders of format 1 hold.
"""
