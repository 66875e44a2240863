"""Each channel's gain and delay, from sources at known places."""
