"""Self-contained install bundles for ARM receivers.

`build` makes one, and `verify` and `upgrade` try it under emulation. `install.sh` and the files in
`setup/`, `bin/` and `opkg/` run on the receiver.
"""
