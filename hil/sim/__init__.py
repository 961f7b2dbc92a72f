"""The simulated bench: a circuit, SCPI instruments and FT232Hs, under unmodified pyvisa and pyftdi."""
