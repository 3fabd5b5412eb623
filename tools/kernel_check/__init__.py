"""Runs the daemon on the kernel's own demux, under live systemd, in a virtual machine.

A scenario is `scenarios/NAME.sh`. It runs as root in a freshly booted guest, in a directory that
holds the files of `scenarios/` and `guest/`, after `guest/library.sh`. It judges with
`result NAME GOT WANTED`. Each name that its text gives there must come out right, and so must each
that it announces with `expect`, which is for names that it computes.
"""
