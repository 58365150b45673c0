"""Importing this registers `SolverFactory("ddlang")` with Pyomo, in its classic interface and its newer one.

Both run the command `ddlang` on a .nl file, so this imports only what `formats` says of the .sol file.
"""

from pyomo.version import version_info

from ddlang.pyomo import classic

__all__: list[str] = []

classic.register()
# The newer interface still changes from release to release.
if version_info >= (6, 11):
    from ddlang.pyomo import contrib

    contrib.register()
