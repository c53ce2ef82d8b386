# The paper's toy network with video, reconstructed from its text.
# The wiring, the sources' rate and the range of side are ours: the paper gives none of them.
# Compare: --set scheme=intra, --set side=1214kbps
name: toy
params: {side: 607 kbps}  # reproduce goes from 607 to 1214 kbps
workload: {kind: video, duration: 40 s, playback_delay: 1200 ms}
sources:
  s1: {block: 20, rate: 1214 kbps, video: carphone}
  s2: {block: 20, rate: 1214 kbps, video: bikes}
  s3: {block: 20, rate: 1214 kbps, video: bigbuckbunny}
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
  - {from: s1, to: n4, rate: 607 kbps}
  - {from: s1, to: n5, rate: 607 kbps}
  - {from: s2, to: n4, rate: 607 kbps}
  - {from: s2, to: n6, rate: 607 kbps}
  - {from: s3, to: n5, rate: 607 kbps}
  - {from: s3, to: n6, rate: 607 kbps}
  - {from: n5, to: n8, rate: 607 kbps}  # the bottleneck
  - {from: n4, to: n7, rate: $side}
  - {from: n6, to: n9, rate: $side}
  - {from: n7, to: n10, rate: 1214 kbps}
  - {from: n7, to: n11, rate: 1214 kbps}
  - {from: n8, to: n10, rate: 1214 kbps}
  - {from: n8, to: n12, rate: 1214 kbps}
  - {from: n9, to: n11, rate: 1214 kbps}
  - {from: n9, to: n12, rate: 1214 kbps}
