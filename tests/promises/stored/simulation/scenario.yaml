format: 1
name: traced
scheme: inter
payload: 200
workload: {kind: blocks, count: 4, timeout: 1 s}
sources:
  s1: {block: 4, rate: 120 pps}
  s2: {block: 4, rate: 120 pps}
nodes:
  mixer: {}
  fork: {}
  left: {wants: s2, group: west}
  right: {wants: s1, group: east}
links:
  - {from: s1, to: mixer, rate: 60 pps, loss: 5%}
  - {from: s2, to: mixer, rate: 60 pps, loss: 5%}
  - from: mixer
    to: fork
    rate: 35.151 kbps
    loss: 5%
    trace: |
      time (s),rate (bps)
      0,57120
      0.9,0
      2.1,38080
      3,57120
  - {from: fork, to: left, rate: 60 pps, loss: 5%}
  - {from: fork, to: right, rate: 60 pps, loss: 5%}
  - {from: s1, to: left, rate: 60 pps, loss: 5%}
  - {from: s2, to: right, rate: 60 pps, loss: 5%}
