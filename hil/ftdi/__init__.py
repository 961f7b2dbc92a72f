"""The FT232H through pyftdi: pins and buses, compiled to MPSSE commands."""
