"""The timer values of RFC 3261 section 17.1.2.2, in seconds."""

T1 = 0.5
T2 = 4.0
TIMER_F = 64 * T1  # a client transaction gives up
TIMER_J = 64 * T1  # a server transaction stops absorbing retransmissions
