"""The tolerances on poles and ranks that several algorithms share."""

# A mode is undamped, and so does not decay, if its damping ratio is below this. Design and analysis share it, so
# that they agree on every structure. It lies above what Riccati and Lyapunov equations can resolve and below the
# damping of any real structure. It is no round number, so that round-off does not decide on a ratio that is one.
UNDAMPED = 0.93e-7

# A pole is at zero if it is below this fraction of the norm of A, or of the largest pole. Round-off splits
# the double pole of a rigid-body mode by up to about the square root of the machine precision.
ZERO_POLE = 1e-8

# Poles within this relative distance count as one repeated pole. It must exceed the split that round-off
# gives the equal modes of a symmetric structure, and stay below the spacing of distinct modes.
REPEATED_POLE = 1e-6

# A signal is not coupled to a mode if the product of their unit vectors is below this. It must exceed the
# error of a computed eigenvector, which is well above the machine precision in a stiff structure.
UNCOUPLED = 1e-9

# Vectors of about unit length are dependent if a singular value is below this fraction of the largest. It
# is about the square root of the machine precision, halfway between round-off and a true direction.
DEPENDENT = 1e-8

# An eigenvalue or a diagonal entry of a semidefinite matrix is round-off if it is below this fraction of
# the scale of the matrix. It is about 50 times the machine precision.
SEMIDEFINITE_ROUND_OFF = 1e-14
