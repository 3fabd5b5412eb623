"""What a household does to its receiver, on the kernel's demux. It runs in the guest."""
