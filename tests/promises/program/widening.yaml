name: widening
scheme: own_schemes:EvenShares
payload: 200
workload: {kind: blocks, count: 8, timeout: 1 s}
sources:
  s: {block: 15, rate: 200 pps}
nodes:
  v: {wants: s}
links:
  - {from: s, to: v, rate: 20 pps}
events:
  - {at: 1 s, link: [s, v], rate: 100 pps}
