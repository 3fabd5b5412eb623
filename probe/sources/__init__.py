"""Where bytes come from: files, captures, the network and Linux DVB."""
