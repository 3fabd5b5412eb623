"""The offline install bundle for 64-bit ARM: `build` makes it, and `verify` tries it."""
