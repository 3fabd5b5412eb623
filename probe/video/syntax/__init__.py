"""Bytes to units and headers, for each codec. `registry` lists the codecs; none needs PyAV."""
