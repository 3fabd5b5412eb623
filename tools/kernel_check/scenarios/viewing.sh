# Retuning, standby and a pulled aerial: under the unit, and then as root, who sees more in /proc.
expect untuned-is-idle refused-then-free retune-at-once retune-after-a-gap \
    turns-once-the-viewer-stops pulled-aerial returns-on-another-multiplex driver-unloads \
    standby-is-no-fault wakes-after-a-reload decoder-alone-is-a-viewer idle-clears-alarms \
    dvr-output viewer-from-before-the-start
python3 -m household viewing && rmmod memdvb && python3 -m household viewing root
