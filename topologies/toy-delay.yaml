# The paper's delay experiment on the toy network, reconstructed from its text.
# The wiring, the sources' rate and the range of side are ours: the paper names only 30 and 60 pps.
# Compare: --set scheme=intra, --set side=60pps
name: toy-delay
params: {side: 30 pps}  # reproduce goes from 30 to 70 pps
workload: {kind: blocks, count: 20}
sources:
  s1: {block: 10, rate: 60 pps}
  s2: {block: 10, rate: 60 pps}
  s3: {block: 10, rate: 60 pps}
nodes:
  n4: {wants: s1}
  n5: {wants: s3}
  n6: {wants: s2}
  n7: {wants: s1}
  n8: {wants: s3}
  n9: {wants: s2}
  n10: {wants: s3}
  n11: {wants: s2}
  n12: {wants: s1}
link_defaults: {loss: 5%}
links:
  - {from: s1, to: n4, rate: 30 pps}
  - {from: s1, to: n5, rate: 30 pps}
  - {from: s2, to: n4, rate: 30 pps}
  - {from: s2, to: n6, rate: 30 pps}
  - {from: s3, to: n5, rate: 30 pps}
  - {from: s3, to: n6, rate: 30 pps}
  - {from: n5, to: n8, rate: 30 pps}  # the bottleneck
  - {from: n4, to: n7, rate: $side}
  - {from: n6, to: n9, rate: $side}
  - {from: n7, to: n10, rate: 60 pps}
  - {from: n7, to: n11, rate: 60 pps}
  - {from: n8, to: n10, rate: 60 pps}
  - {from: n8, to: n12, rate: 60 pps}
  - {from: n9, to: n11, rate: 60 pps}
  - {from: n9, to: n12, rate: 60 pps}
