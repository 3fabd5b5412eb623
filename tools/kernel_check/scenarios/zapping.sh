# A viewer zaps 50 times over 20 services, on a demux with 8, 16 and 32 filters.
expect {never-refused,no-false-error,all-followed}-of-{8,16,32}
python3 -m household zapping
