# The load of Pandey et al., equation 3, read as the autoregression that their text describes.
# They give no sets, so the sizing uses notional ones.
format: 1
name: Pandey's microgrid
load:
  step_s: 3600
  mean_kw: 50
  cycles: [{period_h: 24, amplitude_kw: 40}]
  coefficients: [0.0345, 0.1552, 0.2069, 0.2586]
  noise_kw: 6.896
margins_kw: [10, 11]
margin_shares: [0.753]
