"""How much the commands take on. Anything larger is refused before the work starts."""

TEXT_BYTES = 1 << 30
CELLS = 10**8
COLUMNS = 10**5
SAMPLES = 10**9  # in one signal of an .npy file
VALUES = 1 << 32  # in a reconstruction
