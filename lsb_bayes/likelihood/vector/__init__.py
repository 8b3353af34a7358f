"""The likelihood of a vector autoregression, which is linear in its lags and so needs no kernel."""
