"""VQM, the General Model of NTIA: Pinson and Wolf, IEEE Transactions on Broadcasting, 2004."""
