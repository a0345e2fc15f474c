"""The published coefficients of platinum, nickel and copper."""

# A, B and C by alpha. The first row is IEC 60751 and ASTM E1137; the rest are from makers' manuals.
PLATINUM = {
    0.00385: (3.9083e-3, -5.775e-7, -4.183e-12),
    0.003902: (3.96e-3, -5.93e-7, -4.3e-12),
    0.003911: (3.9692e-3, -5.8495e-7, -4.2325e-12),
    0.003916: (3.9739e-3, -5.870e-7, -4.4e-12),
    0.00392: (3.9787e-3, -5.8686e-7, -4.167e-12),
}
STANDARD_PLATINUM = PLATINUM[0.00385]

# R/R0 as a polynomial in t.
NICKEL_DIN = (1.0, 5.485e-3, 6.650e-6, 0.0, 2.805e-11, 0.0, -2e-17)
NICKEL_TK5000 = (1.0, 4.427e-3, 5.172e-6, 5.585e-9)
COPPER = (1.0, 0.004274)
CU10_R0_OHMS = 9.035  # It has its 10 Ω at 25 °C.

# Ni120 (alpha 0.00672) follows no single polynomial. These are the values of Minco's curve NA.
NI120_CELSIUS = range(-80, 261, 10)
# fmt: off
NI120_OHMS = (
    66.600, 73.103, 79.620, 86.165, 92.755, 99.410, 106.150, 113.003, 120.000, 127.168, 134.518,
    142.060, 149.800, 157.745, 165.900, 174.268, 182.849, 191.640, 200.640, 209.855, 219.290,
    228.950, 238.836, 248.950, 259.295, 269.893, 280.770, 291.949, 303.454, 315.310, 327.536,
    340.143, 353.140, 366.531, 380.310,
)
# fmt: on
